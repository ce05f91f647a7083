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

cc_test(
    name = "delivery",
    srcs = ["delivery.cc"],
    deps = [":driver"],
)

cc_test(
    name = "determined",
    srcs = [
        "determined.cc",
        "model.cc",
        "model.h",
    ],
    deps = [":driver"],
)

cc_test(
    name = "chaos",
    srcs = ["chaos.cc"],
    deps = [":driver"],
)

cc_test(
    name = "endings",
    srcs = ["endings.cc"],
    deps = [
        ":driver",
        "//:weft",
    ],
)

cc_test(
    name = "forks",
    srcs = ["forks.cc"],
    deps = [":driver"],
)

cc_test(
    name = "locks",
    srcs = ["locks.cc"],
    deps = [":driver"],
)

cc_test(
    name = "takeover",
    srcs = ["takeover.cc"],
    deps = [":driver"],
)

cc_test(
    name = "soak",
    srcs = ["soak.cc"],
    deps = [
        ":driver",
        "//:weft",
    ],
)
