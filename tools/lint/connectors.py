"""Checks that Weft's own connectors use only what a user's could: public headers and names."""

import pathlib
import re
import sys

TOOLBOX = "runtime/flow/toolbox"
FILES = "runtime/flow/files"
NATS = "runtime/nats"

INCLUDE = re.compile(r'#include ["<]((?:runtime|weft)/[^">]+)[">]')
# None of them is inside weft::internal, so a use of that has to name it. NATS has its own.
INTERNAL = {
    TOOLBOX: re.compile(r"\binternal\b"),
    FILES: re.compile(r"\binternal\b"),
    NATS: re.compile(r"\b(weft|flow)::internal\b|namespace weft \{"),
}


def faults(folder: str, path: pathlib.Path) -> list[str]:
    text = path.read_text(encoding="utf-8")
    found = [
        f"{path}: a connector may not include {name}"
        for name in INCLUDE.findall(text)
        if "/internal/" in name or not name.startswith(("weft/", f"{folder}/", f"{TOOLBOX}/"))
    ]
    if INTERNAL[folder].search(text):
        found.append(f"{path}: a connector may not use weft::internal")
    return found


if __name__ == "__main__":
    sources = [(it, path) for it in INTERNAL for path in pathlib.Path(it).glob("*.[hc]*")]
    sys.exit("\n".join(fault for it, path in sources for fault in faults(it, path)) or None)
