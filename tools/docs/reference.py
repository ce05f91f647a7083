"""The reference, which Doxygen makes from the public headers."""

import pathlib
import subprocess
from collections.abc import Iterator
from xml.etree import ElementTree


def build(folder: pathlib.Path, version: str) -> None:
    """Writes FOLDER/reference and FOLDER/xml."""
    settings = pathlib.Path(__file__).with_name("Doxyfile").read_text(encoding="utf-8")
    settings += f'PROJECT_NUMBER = {version}\nOUTPUT_DIRECTORY = "{folder}"\n'
    subprocess.run(["doxygen", "-"], input=settings, text=True, check=True)


def has_text(item: ElementTree.Element) -> bool:
    parts = (item.find("briefdescription"), item.find("detaileddescription"))
    return any(part is not None and "".join(part.itertext()).strip() for part in parts)


def is_protocol(member: str, owner: str) -> bool:
    """Whether the language or the standard library says what a member of this name means."""
    return (
        member.startswith(("operator", "~", "await_"))
        or member in ("begin", "end", "value_type", "difference_type", "promise_type")
        or member == owner.rpartition("::")[2]
    )


def public_names(compound: ElementTree.Element) -> Iterator[tuple[str, ElementTree.Element]]:
    """Those of a namespace, or a class and its members."""
    scope = compound.findtext("compoundname", "").partition("<")[0]
    if compound.get("kind") in ("class", "struct") and compound.get("prot") == "public":
        yield scope, compound
    elif compound.get("kind") != "namespace":
        return
    for item in compound.iter("memberdef"):
        name = item.findtext("name", "")
        is_member = compound.get("kind") != "namespace"
        if item.get("prot") == "public" and item.get("kind") != "friend":
            if not (is_member and is_protocol(name, scope)):
                yield f"{scope}::{name}", item


def undocumented(folder: pathlib.Path) -> list[str]:
    """The public types, functions, constants and members that have no comment.

    Overloads share one. So does a paragraph of declarations with no blank line in it, and the
    comment at the top of a header counts for the name that it starts with.
    """
    places: dict[str, list[tuple[str, int]]] = {}
    explained: set[str] = set()
    for file in sorted((folder / "xml").glob("*weft*.xml")):
        for compound in ElementTree.parse(file).iter("compounddef"):
            for name, item in public_names(compound):
                place = item.find("location")
                if place is None or "internal" in name or not name.startswith("weft::"):
                    continue
                places.setdefault(name, []).append(
                    (place.attrib["file"], int(place.attrib["line"]))
                )
                if has_text(item):
                    explained.add(name)
    return [
        f"include/{where[0][0]}:{where[0][1]}: {name} has no comment"
        for name, where in places.items()
        if name not in explained and not any(is_explained_nearby(name, *place) for place in where)
    ]


def is_explained_nearby(name: str, header: str, line: int) -> bool:
    lines = pathlib.Path("include", header).read_text(encoding="utf-8").splitlines()
    paragraph = "\n".join(lines[:line]).rpartition("\n\n")[2].splitlines()
    # The indent tells a member's comment from its class's, and from one inside a function.
    declaration = paragraph[-1]
    comment = declaration[: len(declaration) - len(declaration.lstrip())] + "//"
    has_comment = any(text.startswith(comment) for text in paragraph)
    return has_comment or lines[0].startswith(f"// `{name.rpartition('::')[2]}")
