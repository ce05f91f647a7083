load("@rules_cc//cc:defs.bzl", "cc_library")
load("//tools/bazel:layer.bzl", "weft_layer")

exports_files(["tools/gdb/weft.py"])

filegroup(
    name = "docs",
    srcs = glob([
        "*.md",
        "docs/*",
    ]),
    visibility = ["//tests:__subpackages__"],
)

filegroup(
    name = "headers",
    srcs = glob(["include/**/*.h"]),
    visibility = ["//:__subpackages__"],
)

weft_layer(
    name = "core",
    linkopts = [
        "-ldl",
        "-pthread",
    ],
    private_deps = [
        "@abseil-cpp//absl/base:core_headers",
        "@abseil-cpp//absl/container:inlined_vector",
        "@abseil-cpp//absl/strings:cord",
        "@onetbb//:tbb",
        "@onetbb//:tbbmalloc",
    ],
    deps = [
        "@abseil-cpp//absl/status",
        "@abseil-cpp//absl/status:statusor",
        "@abseil-cpp//absl/time",
    ],
)

weft_layer(
    name = "io",
    layers = ["core"],
    private_deps = [
        "@abseil-cpp//absl/container:inlined_vector",
        "@onetbb//:tbb",
    ],
)

weft_layer(
    name = "routines",
    layers = ["core"],
    deps = ["@boost.context"],
)

weft_layer(
    name = "chips",
    layers = [
        "io",
        "routines",
    ],
    private_deps = [
        "@abseil-cpp//absl/container:flat_hash_map",
        "@abseil-cpp//absl/container:inlined_vector",
        "@abseil-cpp//absl/strings",
    ],
)

weft_layer(
    name = "flow",
    layers = ["chips"],
    private_deps = [
        "@abseil-cpp//absl/strings",
        "@abseil-cpp//absl/strings:cord",
        "@xxhash",
        "@zlib",
        "@zstd",
    ],
    deps = [
        ":weft_header",
        "@abseil-cpp//absl/container:flat_hash_map",
        "@abseil-cpp//absl/container:flat_hash_set",
        "@abseil-cpp//absl/container:inlined_vector",
        "@abseil-cpp//absl/hash",
        "@cereal",
    ],
)

weft_layer(
    name = "text",
    layers = ["chips"],
    private_deps = [
        "@abseil-cpp//absl/container:flat_hash_map",
        "@abseil-cpp//absl/container:flat_hash_set",
        "@abseil-cpp//absl/strings",
        "@re2",
    ],
    deps = ["@abseil-cpp//absl/container:inlined_vector"],
)

weft_layer(
    name = "formats",
    layers = ["flow"],
    private_deps = [
        "@abseil-cpp//absl/container:inlined_vector",
        "@abseil-cpp//absl/numeric:int128",
        "@abseil-cpp//absl/strings",
        "@simdjson",
    ],
    deps = ["@abseil-cpp//absl/functional:function_ref"],
)

weft_layer(
    name = "plugin",
    layers = ["chips"],
    linkopts = ["-rdynamic"],
    private_deps = ["@abseil-cpp//absl/strings"],
    deps = [":weft_header"],
)

weft_layer(
    name = "nats",
    layers = ["flow"],
    private_deps = [
        "@abseil-cpp//absl/strings",
        "@cnats",
        "@nlohmann_json//:json",
    ],
)

weft_layer(
    name = "tls",
    layers = ["io"],
    private_deps = ["@openssl//:ssl"],
)

cc_library(
    name = "asio",
    hdrs = ["include/weft/asio/asio.h"],
    strip_include_prefix = "include",
    visibility = ["//visibility:public"],
    deps = [
        ":core",
        "@boost.asio",
    ],
)

cc_library(
    name = "weft_header",
    hdrs = ["include/weft/weft.h"],
    strip_include_prefix = "include",
    deps = [":chips_headers"],
)

# What "weft/weft.h" declares: core, io, routines and chips.
cc_library(
    name = "weft",
    visibility = ["//visibility:public"],
    deps = [
        ":chips",
        ":weft_header",
    ],
)

# The headers without the runtime, for a plugin.
cc_library(
    name = "plugin_interface",
    visibility = ["//visibility:public"],
    deps = [":plugin_headers"],
)
