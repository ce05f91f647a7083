load("//tests:tests.bzl", "python_test")

python_test(
    name = "weft_test",
    data = [
        "//examples:access-log.abnf",
        "//examples:liblines.so",
        "//examples:traffic",
        "//tools/weft",
    ],
)
