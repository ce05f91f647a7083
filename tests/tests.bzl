"""How the tests are declared."""

load("@rules_shell//shell:sh_test.bzl", "sh_test")
load("//tools/bazel:joined_tests.bzl", _cc_tests = "cc_tests")

cc_tests = _cc_tests

def python_test(name, data, tags = []):
    """Runs NAME.py, from the top of the workspace, with the system's Python."""
    sh_test(
        name = name,
        srcs = ["//tests:python.sh"],
        args = ["$(location %s.py)" % name],
        data = data + [name + ".py"],
        tags = tags,
    )
