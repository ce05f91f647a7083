load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library", "cc_test")
load("//tests:tests.bzl", "cc_tests")

cc_library(
    name = "support",
    testonly = True,
    hdrs = [
        "changing.h",
        "crowded.h",
        "folder.h",
        "support.h",
    ],
    visibility = ["//tests:__subpackages__"],
    deps = [
        "//:flow",
        "//tests:support",
    ],
)

cc_library(
    name = "packing",
    testonly = True,
    hdrs = ["packing.h"],
    visibility = [
        "//stress:__pkg__",
        "//tests:__subpackages__",
    ],
    deps = [
        "@zlib",
        "@zstd",
    ],
)

cc_library(
    name = "disk_faults",
    testonly = True,
    srcs = ["disk_faults.cc"],
    hdrs = ["disk_faults.h"],
    linkopts = ["-Wl,--wrap=" + name for name in "flock fsync ftruncate openat pread pwrite renameat unlinkat".split(" ")],
    visibility = ["//stress:__pkg__"],
    alwayslink = True,
)

cc_tests(
    exclude = ["checkpoint_test.cc"],
    deps = [
        ":support",
        "//:flow_runtime",
        "//tools/weft:state_text",
    ],
)

cc_test(
    name = "checkpoint_test",
    srcs = ["checkpoint_test.cc"],
    data = glob(["format-1/**"]),
    deps = [
        ":disk_faults",
        ":support",
        "//:flow_runtime",
        "//tests:support",
        "@abseil-cpp//absl/strings",
    ],
)

# Build it with --config=fuzz.
cc_binary(
    name = "checkpoint_fuzzer",
    testonly = True,
    srcs = ["checkpoint_fuzzer.cc"],
    linkopts = ["-fsanitize=fuzzer"],
    tags = ["manual"],
    deps = ["//tools/weft:state_text"],
)
