load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library")
load("//tests:tests.bzl", "cc_tests")

cc_library(
    name = "jobs",
    testonly = True,
    srcs = ["jobs.cc"],
    hdrs = ["jobs.h"],
    deps = [
        "//:nats",
        "//tests/nats:server",
        "@abseil-cpp//absl/strings",
    ],
)

cc_tests(
    data = glob(["format-*/**"]),
    deps = [
        ":jobs",
        "//tests/flow:support",
    ],
)

cc_binary(
    name = "write",
    testonly = True,
    srcs = ["write.cc"],
    tags = ["manual"],
    deps = [":jobs"],
)
