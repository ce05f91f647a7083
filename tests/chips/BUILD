load("//tests:tests.bzl", "cc_tests")

cc_library(
    name = "support",
    testonly = True,
    hdrs = ["support.h"],
    visibility = ["//tests:__subpackages__"],
    deps = [
        "//:weft",
        "//tests:support",
    ],
)

cc_tests(deps = [
    ":support",
    "@rapidcheck",
])
