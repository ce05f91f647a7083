load("@rules_cc//cc:defs.bzl", "cc_test")
load("//tests:tests.bzl", "python_test")

genrule(
    name = "programs",
    srcs = [
        "extract.py",
        "//:docs",
    ],
    outs = ["programs_test.cc"],
    cmd = "python3 $(location extract.py) $(locations //:docs) >$@",
)

cc_test(
    name = "programs_test",
    srcs = [
        "fixture.h",
        "programs_test.cc",
    ],
    deps = [
        "//:flow",
        "//:formats",
        "//:nats",
        "//:plugin",
        "//:text",
        "//:weft",
        "//tests:support",
        "//tests/nats:server",
    ],
)

python_test(
    name = "pages_test",
    data = [
        "//:docs",
        "//examples:access-log.abnf",
        "//examples:formula",
        "//examples:liblines.so",
        "//tools/weft",
    ],
)
