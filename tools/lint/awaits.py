"""Keeps out of the product the forms that GCC miscompiles. docs/toolchains.md lists them."""

import pathlib
import re
import sys

COMMENT_OR_LITERAL = re.compile(r"""//.*|"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)'""")
FORMS = [
    r"\s\?\s[^;{]*\bco_await\b",
    r"\s(?:&&|\|\|)\s+[!(]*co_await\b",
    r"\bco_await \([^;{]*\s\?\s",
    r"\bfor \([^;{()]*\s:\s+[(*]*co_await\b",
]
RISKY = re.compile("|".join(FORMS))


def faults(path: pathlib.Path) -> list[str]:
    code = COMMENT_OR_LITERAL.sub("", path.read_text(encoding="utf-8"))
    lines = (code.count("\n", 0, found.end()) + 1 for found in RISKY.finditer(code))
    return [f"{path}:{line}: give this co_await a statement of its own" for line in lines]


if __name__ == "__main__":
    folders = [pathlib.Path(name) for name in ("examples", "include", "runtime", "tools")]
    paths = [
        path for folder in folders for path in folder.rglob("*") if path.suffix in (".h", ".cc")
    ]
    sys.exit("\n".join(fault for path in paths for fault in faults(path)) or None)
