# Run these with `tools/dev bench`.

load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library")

genrule(
    name = "build_go_peer",
    srcs = glob(["go/*.go"]),
    outs = ["go_peer"],
    cmd = "GOCACHE=$$(mktemp -d); export GOCACHE; trap 'rm -rf $$GOCACHE' EXIT; " +
          "CGO_ENABLED=0 go build -o $@ $(SRCS)",
    executable = True,
)

cc_library(
    name = "harness",
    srcs = ["harness.cc"],
    hdrs = ["harness.h"],
    data = [":go_peer"],
    deps = [
        "@abseil-cpp//absl/status",
        "@google_benchmark//:benchmark",
    ],
)

cc_library(
    name = "fibres",
    srcs = ["fibres.cc"],
    hdrs = ["fibres.h"],
    deps = [
        ":harness",
        "//:core",
    ],
)

cc_library(
    name = "peers",
    srcs = ["peers.cc"],
    hdrs = ["peers.h"],
    deps = [
        ":harness",
        "@boost.fiber",
        "@onetbb//:tbb",
    ],
)

cc_binary(
    name = "core",
    srcs = ["core.cc"],
    deps = [
        ":fibres",
        ":peers",
    ],
)

cc_binary(
    name = "everyday",
    srcs = ["everyday.cc"],
    deps = [
        ":fibres",
        ":peers",
    ],
)

# The budgets are for a program with a compiler's usual flags, which keep no frame pointer.
cc_binary(
    name = "instructions",
    srcs = ["instructions.cc"],
    copts = ["-fomit-frame-pointer"],
    deps = ["//:core"],
)

cc_binary(
    name = "workers",
    srcs = ["workers.cc"],
    deps = [
        ":fibres",
        "//:io",
    ],
)

cc_binary(
    name = "collector",
    srcs = [
        "collector.cc",
        "endings.cc",
        "endings.h",
    ],
    deps = [
        ":fibres",
        "//:core_runtime",
        "//:io",
    ],
)

cc_binary(
    name = "chips",
    srcs = ["chips.cc"],
    deps = [
        ":peers",
        "//:weft",
        "@google_benchmark//:benchmark",
    ],
)

cc_binary(
    name = "formats",
    srcs = [
        "flows.h",
        "formats.cc",
    ],
    deps = [
        ":harness",
        "//:formats",
        "@abseil-cpp//absl/container:flat_hash_map",
        "@abseil-cpp//absl/strings",
    ],
)

cc_binary(
    name = "flow",
    srcs = [
        "flow.cc",
        "flows.h",
        "nexmark.cc",
        "nexmark.h",
    ],
    data = ["//examples:traffic"],
    deps = [
        ":harness",
        "//:flow",
        "@abseil-cpp//absl/container:flat_hash_map",
    ],
)

cc_binary(
    name = "checkpoints",
    srcs = [
        "checkpoints.cc",
        "flows.h",
        "large_state.cc",
        "large_state.h",
    ],
    deps = [
        ":harness",
        "//:flow",
    ],
)

cc_binary(
    name = "servers",
    srcs = ["servers.cc"],
    data = [
        "//examples:echo",
        "//examples:logstats",
        "//examples:tls_echo",
        "//tests/tls:certificates",
    ],
    deps = [
        ":harness",
        "@nlohmann_json//:json",
        "@openssl//:ssl",
    ],
)

cc_binary(
    name = "text",
    srcs = ["text.cc"],
    data = [
        "marpa_json.pl",
        "//examples:access-log.abnf",
    ],
    deps = [
        ":harness",
        "//:text",
        "//:weft",
        "@abseil-cpp//absl/strings",
        "@re2",
    ],
)

cc_binary(
    name = "routines",
    srcs = ["routines.cc"],
    deps = [
        ":harness",
        "//:routines",
    ],
)

cc_binary(
    name = "nats",
    testonly = True,
    srcs = ["nats.cc"],
    deps = [
        ":harness",
        "//:nats",
        "//:weft",
        "//tests/nats:server",
        "@cnats",
    ],
)

cc_binary(
    name = "headers",
    srcs = ["headers.cc"],
    data = ["//:headers"],
    deps = [":harness"],
)
