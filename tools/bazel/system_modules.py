"""system_modules.py [--tests] [--bazel=MAJOR] FOLDER

For Bazel 7 or later with no network. Writes a module in FOLDER for each of Weft's dependencies, which
stands for the system's copy, and prints the lines of a .bazelrc that use them.

  --tests        also those that only Weft's own tests use
  --bazel=MAJOR  the version that will read them; 7 by default

Bazel 8 and later have no C++ rules of their own: see "With no network" in docs/dependency.md.
"""

import argparse
import ast
import pathlib
import re
import shutil
import subprocess

Files = dict[str, str]

LOAD = 'load("@rules_cc//cc:defs.bzl", "cc_library")\n'
USES_RULES_CC = 'bazel_dep(name = "rules_cc", version = "0.1.1")\n'

# rules_cc asks for Xcode's versions on every system, and uses them only on macOS.
NO_XCODE = {
    "xcode/BUILD": """load(":xcode_config.bzl", "xcode_config")
xcode_config(name = "version_config", visibility = ["//visibility:public"])
""",
    "xcode/xcode_config.bzl": """def _none(ctx):
    systems = ["ios", "macos", "tvos", "visionos", "watchos"]
    versions = {it + what: "0" for it in systems for what in ["_sdk_version", "_minimum_os_version"]}
    return [apple_common.XcodeVersionConfig(xcode_version = None, xcode_version_flag = None,
        availability = "UNKNOWN", include_xcode_execution_info = False, **versions)]
xcode_config = rule(_none)
""",
}


def empty_rule(path: str) -> Files:
    """A file whose one rule, named after it, makes an empty target."""
    file = pathlib.PurePath(path)
    body = 'native.filegroup(name = name, applicable_licenses = [], visibility = ["//visibility:public"])'
    return {path: f"def {file.stem}(name, **kwargs):\n    {body}\n", f"{file.parent}/BUILD": ""}


def unused_modules(bazel: int) -> dict[str, Files]:
    """Those that Bazel's own tools and rules_cc name. A C++ build loads only these files of them."""
    modules: dict[str, Files] = {"apple_support": {}, "buildozer": {}, "protobuf": {}, "zlib": {}}
    if bazel < 8:
        return modules
    return modules | {
        "apple_support": NO_XCODE,
        "package_metadata": empty_rule("rules/package_metadata.bzl"),
        "protobuf": empty_rule("bazel/cc_proto_library.bzl")
        | {"bazel/common/BUILD": "", "bazel/common/proto_info.bzl": "ProtoInfo = provider()\n"},
        "rules_java": {},
        # Only some versions of `platforms` name package_metadata, and its override must be used.
        "rules_license": empty_rule("rules/license.bzl")
        | {"MODULE.bazel": 'bazel_dep(name = "package_metadata", version = "0.0.3")\n'},
        "rules_python": {},
        "rules_shell": empty_rule("shell/sh_binary.bzl"),
    }


def libraries() -> dict[str, dict[str, list[str]]]:
    """The table that a WORKSPACE uses."""
    source = pathlib.Path(__file__).with_name("deps.bzl").read_text(encoding="utf-8")
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Assign) and ast.unparse(statement.targets[0]) == "_LIBRARIES":
            return dict(ast.literal_eval(statement.value))
    raise LookupError("deps.bzl has no _LIBRARIES")


def only_for_tests() -> list[str]:
    module = (pathlib.Path(__file__).resolve().parents[2] / "MODULE.bazel").read_text("utf-8")
    return re.findall(r'bazel_dep\(name = "([^"]+)".*dev_dependency = True', module)


def link_flags(item: str) -> list[str]:
    if item.startswith("-"):
        return [item]
    if shutil.which("pkg-config") is None:
        return ["-l" + item]
    command = ["pkg-config", "--libs", item]
    found = subprocess.run(command, capture_output=True, text=True, check=False)
    return found.stdout.split() if found.returncode == 0 else ["-l" + item]


def library_module(targets: dict[str, list[str]]) -> Files:
    files = {"MODULE.bazel": USES_RULES_CC}
    for label, items in targets.items():
        package, name = label.split(":")
        flags = [flag for item in items for flag in link_flags(item)]
        rule = (
            f'cc_library(name = "{name}", linkopts = {flags}, visibility = ["//visibility:public"])'
        )
        path = str(pathlib.PurePath(package, "BUILD"))
        files[path] = files.get(path, LOAD) + rule + "\n"
    return files


def main(folder: pathlib.Path, tests: bool, bazel: int) -> None:
    modules = {name: library_module(targets) for name, targets in libraries().items()}
    sh_test = "def sh_test(**kwargs):\n    native.sh_test(**kwargs)\n"
    modules["rules_shell"] = {"shell/BUILD": "", "shell/sh_test.bzl": sh_test}
    # Bazel refuses an override of a module that the build does not have.
    for name in [] if tests else only_for_tests():
        modules.pop(name, None)
    for name, files in unused_modules(bazel).items():
        modules[name] = {"BUILD": ""} | modules.get(name, {}) | files
    print("common --lockfile_mode=off", *(["--noenable_workspace"] if bazel < 8 else []))
    for name, files in modules.items():
        files["MODULE.bazel"] = f'module(name = "{name}")\n' + files.get("MODULE.bazel", "")
        for path, text in files.items():
            file = folder / name / path
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text, encoding="utf-8")
        print(f'common "--override_module={name}={folder / name}"')


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--tests", action="store_true")
    parser.add_argument("--bazel", type=int, default=7)
    parser.add_argument("folder", type=pathlib.Path)
    given = parser.parse_args()
    main(given.folder.resolve(), given.tests, given.bazel)
