load("//tools/bazel:layer.bzl", "weft_layer")

# Each layer may include only those before it.

weft_layer(
    name = "core",
    linkopts = ["-pthread"],
    private_deps = [
        "@abseil-cpp//absl/base:core_headers",
        "@abseil-cpp//absl/container:inlined_vector",
        "@onetbb//:tbb",
        "@onetbb//:tbbmalloc",
    ],
    deps = [
        "@abseil-cpp//absl/status",
        "@abseil-cpp//absl/time",
    ],
)

weft_layer(
    name = "io",
    private_deps = [
        ":core_runtime",
        "@abseil-cpp//absl/container:inlined_vector",
        "@onetbb//:tbb",
    ],
    deps = [
        ":core",
        "@abseil-cpp//absl/status:statusor",
    ],
)

weft_layer(
    name = "chips",
    private_deps = [
        ":core_runtime",
        ":io_runtime",
        "@abseil-cpp//absl/container:flat_hash_map",
        "@abseil-cpp//absl/strings",
        "@abseil-cpp//absl/container:inlined_vector",
    ],
    deps = [
        ":core",
        ":io",
    ],
)

weft_layer(
    name = "text",
    private_deps = [
        ":core_runtime",
        "@abseil-cpp//absl/container:flat_hash_map",
        "@abseil-cpp//absl/container:flat_hash_set",
        "@abseil-cpp//absl/strings",
        "@re2",
    ],
    deps = [":chips"],
)

# What "weft/weft.h" declares.
cc_library(
    name = "weft",
    hdrs = ["include/weft/weft.h"],
    strip_include_prefix = "include",
    visibility = ["//visibility:public"],
    deps = [
        ":chips",
        ":core",
        ":io",
    ],
)
