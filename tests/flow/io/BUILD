load("//tests:tests.bzl", "cc_tests")

cc_tests(deps = [
    "//tests/flow:packing",
    "//tests/flow:support",
])
