"""The reference, which Doxygen makes from the public headers."""

import pathlib
import subprocess
from xml.etree import ElementTree


def build(folder: pathlib.Path, version: str) -> None:
    """Writes FOLDER/reference and FOLDER/xml."""
    settings = pathlib.Path(__file__).with_name("Doxyfile").read_text(encoding="utf-8")
    settings += f'PROJECT_NUMBER = {version}\nOUTPUT_DIRECTORY = "{folder}"\n'
    subprocess.run(["doxygen", "-"], input=settings, text=True, check=True)


def has_text(item: ElementTree.Element) -> bool:
    parts = (item.find("briefdescription"), item.find("detaileddescription"))
    return any(part is not None and "".join(part.itertext()).strip() for part in parts)


def undocumented(folder: pathlib.Path) -> list[str]:
    """The types, functions and constants of the public namespaces that have no comment.

    Overloads share one. So does a paragraph of declarations with no blank line in it, and the
    comment at the top of a header counts for the name that it starts with.
    """
    places: dict[str, list[tuple[str, int]]] = {}
    explained: set[str] = set()
    for file in sorted((folder / "xml").glob("*weft*.xml")):
        for compound in ElementTree.parse(file).iter("compounddef"):
            scope = compound.findtext("compoundname", "")
            items = []
            if compound.get("kind") == "namespace":
                items = [
                    (f"{scope}::{it.findtext('name')}", it) for it in compound.iter("memberdef")
                ]
            elif (
                folder / "xml" / f"namespace{scope.rpartition('::')[0].replace('::', '_1_1')}.xml"
            ).exists():
                items = [(scope.partition("<")[0], compound)]
            for name, item in items:
                place = item.find("location")
                if place is None or "internal" in name:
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
    paragraph = "\n".join(lines[:line]).rpartition("\n\n")[2]
    return paragraph.startswith("//") or lines[0].startswith(f"// `{name.rpartition('::')[2]}")
