load("//tests:tests.bzl", "cc_tests", "python_test")

python_test(
    name = "filters_test",
    data = [
        "//examples:formula",
        "//examples:walk",
        "//examples:wordfreq",
    ],
)

python_test(
    name = "logstats_test",
    data = ["//examples:logstats"],
)

python_test(
    name = "traffic_test",
    data = ["//examples:traffic"],
)

# A sanitizer's runtime cannot be loaded into a Python that has started.
python_test(
    name = "ctypes_test",
    data = ["//examples:libsquares.so"],
    tags = ["uninstrumented"],
)

cc_tests(deps = ["//examples:squares"])

python_test(
    name = "kills_test",
    data = ["//examples:traffic"],
    tags = ["uninstrumented"],  # A sanitizer's start would take up the moments that it aims at.
)

python_test(
    name = "sqlite_test",
    data = [
        "//examples:sqlite_sink.h",
        "//examples:to_sqlite",
    ],
    tags = ["uninstrumented"],  # SQLite's own locks are not instrumented.
)

python_test(
    name = "heads_test",
    data = ["//examples:heads"],
)
