"""A folder's tests, compiled as one file and run as a program for each."""

load("@rules_cc//cc:defs.bzl", "cc_library", "cc_test")

# Their includes come first, and then each source in a namespace of its own.
_JOIN = """(
  grep -h '^#include' $(SRCS)
  for source in $(SRCS); do
    printf '#define test test::%s\\n#include "%s"\\n#undef test\\n' "$$(basename $$source .cc)" $$source
  done
) >$@"""

def cc_tests(deps, data = [], exclude = [], apart = []):
    """A test for each *_test.cc of the package.

    Most of a test's compile time goes on headers and templates that the others have too.

    Args:
      deps: besides //tests:support.
      data: for every test.
      exclude: sources that have rules of their own.
      apart: sources that change the whole program, and so are compiled alone.
    """
    sources = native.glob(["*_test.cc"], exclude = exclude)
    joined = [source for source in sources if source not in apart]
    deps = deps + ["//tests:support"]
    if len(joined) > 1:
        native.genrule(name = "join_tests", srcs = joined, outs = ["joined_tests.cc"], cmd = _JOIN)
        cc_library(
            name = "joined_tests",
            testonly = True,
            srcs = ["joined_tests.cc"],
            textual_hdrs = joined,
            copts = ["-fmacro-prefix-map=./="],  # A source has the name that it would have alone.
            alwayslink = True,
            deps = deps + ["//tools/bazel:own_tests"],
        )
    for source in sources:
        is_joined = len(joined) > 1 and source in joined
        cc_test(
            name = source[:-len(".cc")],
            srcs = [] if is_joined else [source],
            data = data,
            deps = [":joined_tests"] if is_joined else deps,
        )
