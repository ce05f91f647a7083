load("@rules_cc//cc:defs.bzl", "cc_library", "cc_test")
load("//tests:tests.bzl", "cc_tests")

cc_library(
    name = "support",
    testonly = True,
    hdrs = ["support.h"],
    visibility = ["//tests:__subpackages__"],
    deps = [
        "//:weft",
        "//tests:support",
    ],
)

cc_tests(
    exclude = ["exhaustion_test.cc"],
    deps = [
        ":support",
        "@rapidcheck",
    ],
)

cc_test(
    name = "exhaustion_test",
    srcs = ["exhaustion_test.cc"],
    linkopts = [
        "-Wl,--wrap=_Znwm",
        "-Wl,--wrap=_ZNSt6thread15_M_start_threadESt10unique_ptrINS_6_StateESt14default_deleteIS1_EEPFvvE",
    ],
    deps = [
        ":support",
        "//:core_runtime",
    ],
)
