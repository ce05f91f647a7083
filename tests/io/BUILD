load("//tests:tests.bzl", "cc_tests")

cc_tests(
    apart = ["system_test.cc"],
    deps = [
        "//:core_runtime",
        "//:weft",
        "@onetbb//:tbb",
    ],
)
