package(default_visibility = ["//:__subpackages__"])

exports_files(["access-log.abnf"])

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
    ],
)

cc_binary(
    name = "logstats",
    srcs = [
        "access_log.cc",
        "access_log.h",
        "logstats.cc",
    ],
    deps = FLAGS + [
        "//:weft",
        "@nlohmann_json//:json",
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
