"""How the tests are declared."""

load("@rules_cc//cc:defs.bzl", "cc_test")
load("@rules_shell//shell:sh_test.bzl", "sh_test")

def cc_tests(deps, data = [], exclude = []):
    """A test for each *_test.cc of the package."""
    for source in native.glob(["*_test.cc"], exclude = exclude):
        cc_test(
            name = source[:-len(".cc")],
            srcs = [source],
            data = data,
            deps = deps + ["//tests:support"],
        )

def python_test(name, data, tags = []):
    """Runs NAME.py, from the top of the workspace, with the system's Python."""
    sh_test(
        name = name,
        srcs = ["//tests:python.sh"],
        args = ["$(location %s.py)" % name],
        data = data + [name + ".py"],
        tags = tags,
    )
