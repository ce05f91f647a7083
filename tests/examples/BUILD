load("//tests:tests.bzl", "python_test")

python_test(
    name = "filters_test",
    data = [
        "//examples:formula",
        "//examples:wordfreq",
    ],
)

python_test(
    name = "logstats_test",
    data = ["//examples:logstats"],
)
