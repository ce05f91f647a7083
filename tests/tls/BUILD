load("@rules_cc//cc:defs.bzl", "cc_library")
load("//tests:tests.bzl", "cc_tests", "python_test")

genrule(
    name = "certificates",
    srcs = ["certificates.sh"],
    outs = [
        name + kind
        for name in ("authority", "client", "expired", "rekeyed", "server", "stranger")
        for kind in (".key", ".pem")
    ],
    cmd = "said=$$(bash $(location certificates.sh) $(@D) 2>&1) || { echo \"$$said\"; exit 1; }",
    visibility = ["//bench:__pkg__"],
)

cc_library(
    name = "reading",
    testonly = True,
    hdrs = ["reading.h"],
    deps = ["//:io"],
)

cc_tests(
    data = [":certificates"],
    deps = [
        ":reading",
        "//:tls",
        "//:weft",
    ],
)

python_test(
    name = "openssl_test",
    data = [
        ":certificates",
        "//examples:tls_echo",
    ],
)
