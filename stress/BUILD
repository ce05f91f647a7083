# As tests these run for a few seconds. `tools/dev stress` runs them for longer.

load("@rules_cc//cc:defs.bzl", "cc_library", "cc_test")

cc_library(
    name = "driver",
    srcs = [
        "barrier_check.cc",
        "barrier_check.h",
        "driver.cc",
    ],
    hdrs = ["driver.h"],
    deps = [
        "//:core",
        "//:core_runtime",
        "@abseil-cpp//absl/flags:flag",
        "@abseil-cpp//absl/flags:parse",
    ],
)

# Each program, with the sources and libraries that it adds.
PROGRAMS = {
    "chaos": ([], []),
    "deadlines": ([], ["//:weft"]),
    "delivery": ([], []),
    "determined": (["model.cc", "model.h"], []),
    "endings": ([], ["//:weft"]),
    "flows": (glob(["flow_*"]), ["//:flow_runtime", "//tests/flow:disk_faults"]),
    "forks": ([], []),
    "locks": ([], []),
    "logs": ([], ["//:flow_runtime", "//tests/flow:packing"]),
    "records": ([], ["//tests/formats:sample"]),
    "soak": ([], ["//:weft"]),
    "takeover": ([], []),
}

[
    cc_test(
        name = name,
        srcs = [name + ".cc"] + srcs,
        tags = ["external"],  # Each run has new seeds, so Bazel must not reuse a result.
        deps = [":driver"] + deps,
    )
    for name, (srcs, deps) in PROGRAMS.items()
]
