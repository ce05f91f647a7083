"""Checks that the build files, and those that we generate, load every rule that Bazel 9 lacks."""

import ast
import pathlib
import re
import subprocess
import sys
import tempfile

REMOVED = re.compile(r"(native\.)?(cc|java|proto|py|sh)_(binary|import|library|test|\w+_library)")


def faults(path: pathlib.Path) -> list[str]:
    tree = ast.parse(path.read_text(encoding="utf-8"))
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    loads = (call.args[1:] for call in calls if ast.unparse(call.func) == "load")
    loaded = {ast.literal_eval(name) for names in loads for name in names}
    return [
        f"{path}:{call.lineno}: {name} needs a load"
        for call in calls
        if REMOVED.fullmatch(name := ast.unparse(call.func)) and name not in loaded
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as modules:
        write = [sys.executable, "tools/bazel/system_modules.py", "--bazel=9", modules]
        subprocess.run(write, stdout=subprocess.DEVNULL, check=True)
        folders = [pathlib.Path(it) for it in ("bench", "examples", "stress", "tests", "tools")]
        paths = [pathlib.Path("BUILD"), *pathlib.Path(modules).rglob("BUILD")]
        paths += [path for it in folders for name in ("BUILD", "*.bzl") for path in it.rglob(name)]
        sys.exit("\n".join(fault for path in paths for fault in faults(path)) or None)
