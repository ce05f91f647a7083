load("@rules_cc//cc:defs.bzl", "cc_library")

exports_files(["python.sh"])

cc_library(
    name = "support",
    testonly = True,
    srcs = ["main.cc"],
    hdrs = ["support.h"],
    visibility = ["//tests:__subpackages__"],
    deps = [
        "//:core",
        "@googletest//:gtest",
    ],
)
