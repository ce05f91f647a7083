"""The rule behind each of Weft's layers."""

load("@rules_cc//cc:defs.bzl", "cc_library")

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
    cc_library(
        name = name + "_runtime",
        srcs = native.glob(["runtime/%s/**/*.cc" % name]),
        hdrs = native.glob(["runtime/%s/**/*.h" % name]),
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
