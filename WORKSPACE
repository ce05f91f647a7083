workspace(name = "weft")

load("//tools/bazel:deps.bzl", "weft_dependencies", "weft_offline_rules")

weft_offline_rules()

weft_dependencies()
