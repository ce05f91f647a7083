"""Checks that no two files define a class of one name, which the linker would merge in silence."""

import collections
import pathlib
import re
import sys
from collections.abc import Iterator

OPENING = re.compile(r"namespace ?([\w:]*) \{$")
DEFINITION = re.compile(
    r"(?:struct|class|union) (?:\[\[.*\]\] |\w+\(.*\) )?(?:WEFT_\w+ )?(\w+)(?: final)?(?: [:{].*)?$"
)


def classes(path: pathlib.Path) -> Iterator[str]:
    namespaces: list[str] = []
    for line in path.read_text(encoding="utf-8").splitlines():
        if opening := OPENING.match(line):
            namespaces.append(opening[1])
        elif line.startswith("}  // namespace"):
            namespaces.pop()
        elif (definition := DEFINITION.match(line)) and all(namespaces):
            yield "::".join([*namespaces, definition[1]])


if __name__ == "__main__":
    places = collections.defaultdict(set)
    for folder in ("include", "runtime"):
        for file in pathlib.Path(folder).rglob("*"):
            for name in classes(file) if file.suffix in (".h", ".cc") else ():
                places[name].add(str(file))
    twice = [f"{name} is defined in {sorted(it)}" for name, it in places.items() if len(it) > 1]
    sys.exit("\n".join(twice) or None)
