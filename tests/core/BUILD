[cc_test(
    name = source[:-len(".cc")],
    srcs = [source],
    deps = [
        "//:core_runtime",
        "//tests:support",
    ],
) for source in glob(["*_test.cc"])]
