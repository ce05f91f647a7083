load("@rules_cc//cc:defs.bzl", "cc_binary")
load("//tests:tests.bzl", "cc_tests", "python_test")

cc_tests(deps = ["//:asio"])

cc_binary(
    name = "patient",
    srcs = ["patient.cc"],
    deps = ["//:io"],
)

python_test(
    name = "tools_test",
    data = [
        ":patient",
        "//:tools/gdb/weft.py",
        "//examples:asio_host",
    ],
)

python_test(
    name = "grpc_test",
    data = ["//examples:grpc_host"],
    tags = ["manual"],
)
