load("@rules_cc//cc:defs.bzl", "cc_binary")

cc_binary(
    name = "weft",
    srcs = glob([
        "*.cc",
        "*.h",
    ]),
    visibility = ["//visibility:public"],
    deps = [
        "//:plugin",
        "//:text",
        "//:text_runtime",
        "//:weft",
        "@abseil-cpp//absl/strings",
        "@cli11",
    ],
)
