"""The rule behind each of Weft's layers."""

def weft_layer(name, deps = [], private_deps = [], linkopts = []):
    """Declares a layer from include/weft/NAME and runtime/NAME.

    NAME is for users. NAME_runtime is the same code, and lets the later layers and the tests include
    its private headers.

    Args:
      name: the layer.
      deps: what its public headers include.
      private_deps: what only its sources need.
      linkopts: for programs that use it.
    """
    native.cc_library(
        name = name + "_headers",
        hdrs = native.glob(["include/weft/%s/**/*.h" % name]),
        strip_include_prefix = "include",
        deps = deps,
    )
    native.cc_library(
        name = name + "_runtime",
        srcs = native.glob(["runtime/%s/**/*.cc" % name]),
        hdrs = native.glob(["runtime/%s/**/*.h" % name]),
        linkopts = linkopts,
        visibility = ["//:__subpackages__"],
        deps = [":%s_headers" % name] + private_deps,
    )
    native.cc_library(
        name = name,
        visibility = ["//visibility:public"],
        deps = [":%s_headers" % name, ":%s_runtime" % name] + deps,
    )
