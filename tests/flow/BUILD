load("@rules_cc//cc:defs.bzl", "cc_library", "cc_test")
load("//tests:tests.bzl", "cc_tests")

cc_library(
    name = "support",
    testonly = True,
    hdrs = [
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
    deps = [":support"],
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
