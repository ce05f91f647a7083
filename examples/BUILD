load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library")
load("//tools/bazel:plugin.bzl", "weft_plugin")

package(default_visibility = ["//:__subpackages__"])

exports_files([
    "access-log.abnf",
    "sqlite_sink.h",
])

FLAGS = [
    "@abseil-cpp//absl/flags:flag",
    "@abseil-cpp//absl/flags:parse",
    "@abseil-cpp//absl/flags:usage",
]

cc_binary(
    name = "wordfreq",
    srcs = ["wordfreq.cc"],
    deps = FLAGS + [
        "//:weft",
        "@abseil-cpp//absl/container:flat_hash_map",
        "@utf8proc",
    ],
)

cc_binary(
    name = "logstats",
    srcs = [
        "access_log.cc",
        "access_log.h",
        "log_fields.h",
        "logstats.cc",
    ],
    # Abseil comes as dozens of shared libraries, and each that is loaded costs memory.
    linkopts = ["-Wl,--as-needed"],
    deps = FLAGS + [
        "//:weft",
        "@nlohmann_json//:json",
    ],
)

cc_binary(
    name = "traffic",
    srcs = [
        "log_fields.h",
        "request.cc",
        "request.h",
        "traffic.cc",
    ],
    deps = FLAGS + [
        "//:flow",
        "@abseil-cpp//absl/strings",
        "@nlohmann_json//:json",
    ],
)

cc_binary(
    name = "to_sqlite",
    srcs = [
        "sqlite_sink.h",
        "to_sqlite.cc",
    ],
    deps = [
        "//:flow",
        "@sqlite3",
    ],
)

cc_binary(
    name = "formula",
    srcs = ["formula.cc"],
    deps = ["//:weft"],
)

cc_binary(
    name = "echo",
    srcs = ["echo.cc"],
    deps = ["//:weft"],
)

cc_binary(
    name = "walk",
    srcs = ["walk.cc"],
    deps = ["//:weft"],
)

weft_plugin(
    name = "lines",
    srcs = ["lines_plugin.cc"],
)

cc_library(
    name = "squares",
    srcs = ["squares.cc"],
    hdrs = ["squares.h"],
    deps = ["//:weft"],
    alwayslink = True,
    linkstatic = True,
)

cc_binary(
    name = "libsquares.so",
    linkshared = True,
    deps = [":squares"],
)

cc_binary(
    name = "relay",
    srcs = ["relay.cc"],
    deps = FLAGS + [
        "//:nats",
        "//:weft",
        "@abseil-cpp//absl/strings",
    ],
)

cc_binary(
    name = "totals",
    srcs = ["totals.cc"],
    deps = FLAGS + [
        "//:nats",
        "@abseil-cpp//absl/strings",
    ],
)

cc_binary(
    name = "tls_echo",
    srcs = ["tls_echo.cc"],
    deps = [
        "//:tls",
        "//:weft",
    ],
)

cc_binary(
    name = "asio_host",
    srcs = ["asio_host.cc"],
    deps = ["//:asio"],
)

cc_binary(
    name = "grpc_host",
    srcs = ["grpc_host.cc"],
    tags = ["manual"],
    deps = [
        "//:weft",
        "@grpc//:grpc++",
    ],
)

cc_binary(
    name = "heads",
    srcs = ["heads.cc"],
    deps = [
        "//:text",
        "//:weft",
    ],
)
