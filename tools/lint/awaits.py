"""Keeps out of the product a form that GCC miscompiles: co_await in a branch of ?:, && or ||."""

import pathlib
import re
import sys

COMMENT_OR_LITERAL = re.compile(r"""//.*|"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)'""")
CONDITIONAL_AWAIT = re.compile(r"\s\?\s[^;{]*\bco_await\b|\s(?:&&|\|\|)\s+[!(]*co_await\b")


def faults(path: pathlib.Path) -> list[str]:
    code = COMMENT_OR_LITERAL.sub("", path.read_text(encoding="utf-8"))
    lines = (code.count("\n", 0, found.end()) + 1 for found in CONDITIONAL_AWAIT.finditer(code))
    return [f"{path}:{line}: use `if` around this co_await" for line in lines]


if __name__ == "__main__":
    folders = [pathlib.Path(name) for name in ("examples", "include", "runtime", "tools")]
    paths = [
        path for folder in folders for path in folder.rglob("*") if path.suffix in (".h", ".cc")
    ]
    sys.exit("\n".join(fault for path in paths for fault in faults(path)) or None)
