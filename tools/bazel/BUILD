load("@rules_cc//cc:defs.bzl", "cc_library")

exports_files([
    "deps.bzl",
    "plugin.bzl",
])

cc_library(
    name = "own_tests",
    testonly = True,
    srcs = ["own_tests.cc"],
    linkopts = ["-Wl,--wrap=_ZN7testing8UnitTest3RunEv"],
    visibility = ["//tests:__subpackages__"],
    deps = ["@googletest//:gtest"],
    alwayslink = True,
)
