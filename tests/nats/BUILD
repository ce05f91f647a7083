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

cc_tests(deps = [
    ":server",
    "//:nats",
    "//tests/chips:support",
])

python_test(
    name = "relay_test",
    data = ["//examples:relay"],
)
