"""Building a Weft plugin."""

load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library")

def weft_plugin(name, srcs, deps = [], **kwargs):
    """Declares both forms of a plugin whose sources say WEFT_PLUGIN(NAME, ...).

    libNAME.so is for a host to load. NAME is a library for a host to depend on, which puts the
    plugin in its table. Either way, the host calls Library::load("NAME").

    Args:
      name: the plugin.
      srcs: its sources.
      deps: its own libraries. Weft must not be among them, or among theirs.
      **kwargs: for both targets, such as visibility.
    """
    cc_library(
        name = name,
        srcs = srcs,
        alwayslink = True,
        linkstatic = True,
        local_defines = ["WEFT_STATIC_PLUGIN"],
        deps = deps + [Label("//:plugin")],
        **kwargs
    )
    cc_binary(
        name = "lib%s.so" % name,
        srcs = srcs,
        linkshared = True,
        deps = deps + [Label("//:plugin_interface")],
        **kwargs
    )
