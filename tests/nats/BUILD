load("@rules_cc//cc:defs.bzl", "cc_library")
load("//tests:tests.bzl", "cc_tests", "python_test")

cc_library(
    name = "server",
    testonly = True,
    srcs = ["server.cc"],
    hdrs = ["server.h"],
    visibility = [
        "//bench:__pkg__",
        "//tests:__subpackages__",
    ],
)

cc_library(
    name = "support",
    testonly = True,
    srcs = ["proxy.cc"],
    hdrs = [
        "fixture.h",
        "proxy.h",
    ],
    deps = [
        ":server",
        "//:nats_runtime",
        "//tests/chips:support",
        "//tests/flow:support",
    ],
)

cc_tests(
    data = glob(["format-1/*"]),
    deps = [":support"],
)

python_test(
    name = "cluster_test",
    data = ["//examples:totals"],
)

python_test(
    name = "relay_test",
    data = ["//examples:relay"],
)
