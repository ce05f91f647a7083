load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library")

# What reads a checkpoint's contents, which the fuzzer needs too.
STATE_TEXT = [
    "printing.cc",
    "state_json.cc",
    "state_report.cc",
]

cc_library(
    name = "state_text",
    srcs = STATE_TEXT,
    hdrs = glob(["*.h"]),
    visibility = ["//tests/flow:__pkg__"],
    deps = [
        "//:flow_runtime",
        "//:text_runtime",
        "@abseil-cpp//absl/strings",
    ],
)

cc_binary(
    name = "weft",
    srcs = glob(
        ["*.cc"],
        exclude = STATE_TEXT,
    ),
    visibility = ["//visibility:public"],
    deps = [
        ":state_text",
        "//:plugin",
        "//:text",
        "//:text_runtime",
        "//:weft",
        "@abseil-cpp//absl/strings",
        "@cli11",
    ],
)
