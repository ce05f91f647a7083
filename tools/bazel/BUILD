exports_files([
    "deps.bzl",
    "plugin.bzl",
])
