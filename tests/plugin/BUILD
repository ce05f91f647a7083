load("@rules_cc//cc:defs.bzl", "cc_binary")
load("//tests:tests.bzl", "cc_tests")
load("//tools/bazel:plugin.bzl", "weft_plugin")

weft_plugin(
    name = "tracer",
    testonly = True,
    srcs = ["tracer.cc"],
)

[
    cc_binary(
        name = "libversion%d.so" % version,
        testonly = True,
        srcs = ["impostor.cc"],
        linkshared = True,
        local_defines = ["CLAIMED_VERSION=%d" % version],
    )
    for version in (5, 999)
]

cc_tests(
    data = [
        ":libtracer.so",
        ":libversion5.so",
        ":libversion999.so",
        "//examples:liblines.so",
    ],
    deps = [
        "//:plugin",
        "//examples:lines",
        "//tests/chips:support",
    ],
)
