load("//tests:tests.bzl", "cc_tests")

cc_library(
    name = "support",
    testonly = True,
    hdrs = ["support.h"],
    deps = [
        "//:flow",
        "//tests:support",
    ],
)

cc_tests(deps = [":support"])
