load("//tests:tests.bzl", "cc_tests")

cc_tests(deps = [
    "//:core_runtime",
    "//:weft",
    "@onetbb//:tbb",
])
