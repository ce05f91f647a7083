exports_files(["deps.bzl"])
