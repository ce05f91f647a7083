"""system_modules.py [--tests] FOLDER

For Bazel 7 with no network. Writes a module in FOLDER for each of Weft's dependencies, which stands
for the system's copy, and prints the lines of a .bazelrc that use them. Bazel refuses an override of
a module that the build does not have, so those that only Weft's own tests use need --tests.
"""

import ast
import pathlib
import re
import shutil
import subprocess
import sys

# Bazel's own tools name these, though no C++ build reads them.
UNUSED = ["apple_support", "buildozer", "protobuf", "zlib"]
SH_TEST = "def sh_test(**kwargs):\n    native.sh_test(**kwargs)\n"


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


def build_files(targets: dict[str, list[str]]) -> dict[str, str]:
    files: dict[str, str] = {}
    for label, items in targets.items():
        package, name = label.split(":")
        flags = [flag for item in items for flag in link_flags(item)]
        rule = (
            f'cc_library(name = "{name}", linkopts = {flags}, visibility = ["//visibility:public"])'
        )
        path = str(pathlib.PurePath(package, "BUILD"))
        files[path] = files.get(path, "") + rule + "\n"
    return files


def main(folder: pathlib.Path, tests: bool) -> None:
    modules = {name: build_files(targets) for name, targets in libraries().items()}
    modules["rules_shell"] = {"shell/BUILD": "", "shell/sh_test.bzl": SH_TEST}
    modules.update({name: {"BUILD": ""} for name in UNUSED})
    for name in [] if tests else only_for_tests():
        modules.pop(name, None)
    print("common --noenable_workspace --lockfile_mode=off")
    for name, files in modules.items():
        for path, text in {**files, "MODULE.bazel": f'module(name = "{name}")\n'}.items():
            file = folder / name / path
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text, encoding="utf-8")
        print(f'common "--override_module={name}={folder / name}"')


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1:-1] not in ([], ["--tests"]) or sys.argv[-1].startswith("-"):
        sys.exit(__doc__)
    main(pathlib.Path(sys.argv[-1]).resolve(), tests=len(sys.argv) == 3)
