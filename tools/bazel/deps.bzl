"""Weft's dependencies, for a WORKSPACE.

Each is the system's copy of a library, behind the label that the Bazel Central Registry uses. A
repository that the workspace has declared already is left alone. Nothing is looked for until it is
linked, so a missing library breaks only the targets that need it.
"""

def _files_impl(ctx):
    for path, text in ctx.attr.files.items():
        ctx.file(path, text)

_files = repository_rule(_files_impl, attrs = {"files": attr.string_dict()})

def _link_flags(ctx, item):
    if item.startswith("-"):
        return [item]
    pkg_config = ctx.which("pkg-config")
    result = ctx.execute([pkg_config, "--libs", item]) if pkg_config else None
    if not result or result.return_code != 0:
        return ["-l" + item]
    return [flag for flag in result.stdout.strip().split(" ") if flag]

_LOAD = 'load("@rules_cc//cc:defs.bzl", "cc_library")\n'

def _system_impl(ctx):
    packages = {}
    for label, items in ctx.attr.targets.items():
        package, name = label.split(":")
        flags = [flag for item in items for flag in _link_flags(ctx, item)]
        packages.setdefault(package, []).append(
            'cc_library(name = "%s", linkopts = %r, visibility = ["//visibility:public"])\n' %
            (name, flags),
        )
    for package, rules in packages.items():
        ctx.file(package + "/BUILD" if package else "BUILD", _LOAD + "".join(rules))

# `targets` maps "package:name" to linker flags and pkg-config modules.
_system = repository_rule(
    _system_impl,
    attrs = {"targets": attr.string_list_dict()},
    local = True,
)

_LIBRARIES = {
    "abseil-cpp": {
        "absl/base:core_headers": [],
        "absl/container:flat_hash_map": ["absl_flat_hash_map"],
        "absl/container:flat_hash_set": ["absl_flat_hash_set"],
        "absl/container:inlined_vector": ["absl_inlined_vector"],
        "absl/flags:flag": ["absl_flags"],
        "absl/flags:parse": ["absl_flags_parse"],
        "absl/flags:usage": ["absl_flags_usage"],
        "absl/functional:function_ref": [],
        "absl/hash:hash": ["absl_hash"],
        "absl/numeric:int128": ["absl_int128"],
        "absl/status:status": ["absl_status"],
        "absl/status:statusor": ["absl_statusor"],
        "absl/strings:cord": ["absl_cord"],
        "absl/strings:strings": ["absl_strings"],
        "absl/time:time": ["absl_time"],
    },
    "boost.asio": {":boost.asio": []},
    "boost.context": {":boost.context": ["-lboost_context"]},
    "boost.fiber": {":boost.fiber": ["-lboost_fiber", "-lboost_context"]},
    "cereal": {":cereal": []},
    "cli11": {":cli11": []},
    "cnats": {":cnats": ["-lnats"]},
    "google_benchmark": {":benchmark": ["-lbenchmark"]},
    "googletest": {
        ":gtest": ["-lgmock", "-lgtest"],
        ":gtest_main": ["-lgmock_main", "-lgmock", "-lgtest"],
    },
    "grpc": {":grpc++": ["grpc++"]},
    "nlohmann_json": {":json": []},
    "onetbb": {
        ":tbb": ["-ltbb"],
        ":tbbmalloc": ["-ltbbmalloc"],
    },
    "openssl": {":ssl": ["-lssl", "-lcrypto"]},
    "rapidcheck": {":rapidcheck": ["-lrapidcheck"]},
    "re2": {":re2": ["-lre2"]},
    "simdjson": {":simdjson": ["-lsimdjson"]},
    "sqlite3": {":sqlite3": ["-lsqlite3"]},
    "utf8proc": {":utf8proc": ["-lutf8proc"]},
    "xxhash": {":xxhash": []},
    "zlib": {":zlib": ["-lz"]},
    "zstd": {":zstd": ["-lzstd"]},
}

def _declare(rule, name, **kwargs):
    if not native.existing_rule(name):
        rule(name = name, **kwargs)

def weft_dependencies():
    """Declares each library that Weft uses and the workspace has not declared."""
    for name, targets in _LIBRARIES.items():
        _declare(_system, name, targets = targets)

def _forwarding(rules):
    return "".join(["def %s(**kwargs):\n    native.%s(**kwargs)\n" % (r, r) for r in rules])

def weft_offline_rules():
    """Declares stand-ins for the repositories that Bazel 4 would download for any C++ test."""
    _declare(_files, "rules_cc", files = {
        "cc/BUILD": "",
        "cc/defs.bzl": _forwarding([
            "cc_binary",
            "cc_library",
            "cc_proto_library",
            "cc_test",
            "cc_toolchain",
            "cc_toolchain_suite",
        ]),
    })
    _declare(_files, "rules_java", files = {
        "java/BUILD": "",
        "java/defs.bzl": _forwarding(["java_binary", "java_import", "java_runtime", "java_toolchain"]),
    })
    _declare(_files, "rules_shell", files = {
        "shell/BUILD": "",
        "shell/sh_test.bzl": _forwarding(["sh_test"]),
    })
    _declare(_files, "remote_coverage_tools", files = {
        "BUILD": "".join([
            'filegroup(name = "%s", visibility = ["//visibility:public"])\n' % name
            for name in ["coverage_report_generator", "lcov_merger"]
        ]),
    })
