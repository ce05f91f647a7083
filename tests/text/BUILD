load("@rules_cc//cc:defs.bzl", "cc_binary")
load("//tests:tests.bzl", "cc_tests")

cc_tests(deps = [
    "//:text_runtime",
    "//tests/chips:support",
    "@rapidcheck",
])

# For CI, which gives it the folder of published grammars and cases.
cc_binary(
    name = "corpus",
    testonly = True,
    srcs = ["corpus.cc"],
    deps = [
        "//:text_runtime",
        "//:weft",
        "@abseil-cpp//absl/strings",
        "@nlohmann_json//:json",
    ],
)

# Build it with --config=fuzz.
cc_binary(
    name = "abnf_fuzzer",
    testonly = True,
    srcs = ["abnf_fuzzer.cc"],
    linkopts = ["-fsanitize=fuzzer"],
    tags = ["manual"],
    deps = ["//:text"],
)
