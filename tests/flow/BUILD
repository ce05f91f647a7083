load("@rules_cc//cc:defs.bzl", "cc_library", "cc_test")
load("//tests:tests.bzl", "cc_tests")

cc_library(
    name = "support",
    testonly = True,
    hdrs = [
        "folder.h",
        "support.h",
    ],
    visibility = ["//tests:__subpackages__"],
    deps = [
        "//:flow",
        "//tests:support",
    ],
)

cc_tests(
    exclude = ["checkpoint_test.cc"],
    deps = [":support"],
)

cc_test(
    name = "checkpoint_test",
    srcs = [
        "checkpoint_test.cc",
        "disk_faults.cc",
        "disk_faults.h",
    ],
    data = glob(["format-1/**"]),
    linkopts = ["-Wl,--wrap=" + name for name in "flock fsync ftruncate openat pread pwrite renameat unlinkat".split(" ")],
    deps = [
        ":support",
        "//:flow_runtime",
        "//tests:support",
        "@abseil-cpp//absl/strings",
    ],
)
