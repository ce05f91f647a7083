"""The rule behind each of Weft's layers."""

load("@rules_cc//cc:defs.bzl", "cc_library")

def _one_source_impl(ctx):
    lines = ['#include "%s"\n' % file.owner.name for file in ctx.files.srcs]
    ctx.actions.write(ctx.outputs.out, "".join(lines))

# A layer compiles ten times as fast as one file, since most of the time goes on the same headers.
# So no two of its sources may use one name for different things, even in an unnamed namespace.
_one_source = rule(
    _one_source_impl,
    attrs = {"out": attr.output(), "srcs": attr.label_list(allow_files = True)},
)

def weft_layer(name, layers = [], deps = [], private_deps = [], linkopts = []):
    """Declares a layer from include/weft/NAME and runtime/NAME.

    NAME is for users. NAME_headers is its interface alone, for plugins. NAME_runtime lets the later
    layers and the tests include its private headers.

    Args:
      name: the layer.
      layers: those that it may include.
      deps: the libraries that its public headers include.
      private_deps: those that only its sources need.
      linkopts: for programs that use it.
    """
    cc_library(
        name = name + "_headers",
        hdrs = native.glob(["include/weft/%s/**/*.h" % name]),
        strip_include_prefix = "include",
        deps = deps + [":%s_headers" % layer for layer in layers],
    )
    sources = native.glob(["runtime/%s/**/*.cc" % name])
    _one_source(name = name + "_source", out = "weft_%s.cc" % name, srcs = sources)
    cc_library(
        name = name + "_runtime",
        srcs = ["weft_%s.cc" % name],
        textual_hdrs = sources,
        hdrs = native.glob(["runtime/%s/**/*.h" % name], allow_empty = True),
        # A plugin may call anything, so its host must have it all.
        alwayslink = True,
        linkstatic = True,
        linkopts = linkopts,
        visibility = ["//:__subpackages__"],
        deps = [":%s_headers" % name] + [":%s_runtime" % layer for layer in layers] + private_deps,
    )
    cc_library(
        name = name,
        visibility = ["//visibility:public"],
        deps = [":%s_runtime" % name],
    )
