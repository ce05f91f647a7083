load("@rules_cc//cc:defs.bzl", "cc_test")
load("//tests:tests.bzl", "cc_tests")

cc_tests(
    exclude = ["large_pages_test.cc"],
    deps = [
        "//:core_runtime",
        "@nlohmann_json//:json",
    ],
)

cc_test(
    name = "large_pages_test",
    srcs = ["large_pages_test.cc"],
    linkopts = ["-Wl,--wrap=madvise,--wrap=sysconf"],
    linkstatic = True,
    deps = [
        "//:core_runtime",
        "//tests:support",
    ],
)
