load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library")
load("//tests:tests.bzl", "cc_tests")

cc_tests(deps = [
    "//:formats",
    "//tests/flow:packing",
    "//tests/flow:support",
])

cc_library(
    name = "sample",
    testonly = True,
    hdrs = ["sample.h"],
    visibility = ["//stress:__pkg__"],
    deps = ["//:formats_runtime"],
)

cc_binary(
    name = "convert",
    srcs = ["convert.cc"],
    tags = ["manual"],
    deps = ["//:formats"],
)

# Build it with --config=fuzz.
cc_binary(
    name = "fuzzer",
    testonly = True,
    srcs = ["fuzzer.cc"],
    linkopts = ["-fsanitize=fuzzer"],
    tags = ["manual"],
    deps = [":sample"],
)
