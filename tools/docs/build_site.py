"""build_site.py FOLDER VERSION

For `tools/dev docs`. Builds the manual and the reference as one site. Run it from the top of the
checkout.
"""

import html.parser
import pathlib
import shutil
import subprocess
import sys
import tempfile
import urllib.parse

import reference

MARK = ".weft-site"


class Page(html.parser.HTMLParser):
    def __init__(self, path: pathlib.Path) -> None:
        super().__init__()
        self.links: list[str] = []
        self.anchors = {""}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        for name, value in attrs:
            if value and name in ("href", "src"):
                self.links.append(value)
            elif value and name == "id":
                self.anchors.add(value)


def broken_links(site: pathlib.Path) -> list[str]:
    """Those of the manual that lead to no file of the site, or to no heading in it."""
    pages = {path: Page(path) for path in site.glob("*.html") if path.name != "404.html"}
    broken = []
    for path, page in pages.items():
        for link in page.links:
            url = urllib.parse.urlsplit(link)
            target = site / url.path if url.path else path
            lacks_anchor = target in pages and url.fragment not in pages[target].anchors
            if not url.scheme and (not target.exists() or lacks_anchor):
                broken.append(f"{path.stem}: the link to {link} is broken")
    return broken


def gather_pages(folder: pathlib.Path) -> None:
    shutil.copytree("docs", folder)
    shutil.copy(pathlib.Path(__file__).with_name("site.css"), folder)
    for source, name in (("README.md", "index.md"), ("CHANGELOG.md", "CHANGELOG.md")):
        text = pathlib.Path(source).read_text(encoding="utf-8")
        (folder / name).write_text(text.replace("](docs/", "]("), encoding="utf-8")


def main(site: pathlib.Path, version: str) -> list[str]:
    if site.exists() and any(site.iterdir()) and not (site / MARK).exists():
        return [f"{site} holds other files, which building the site there would remove"]
    with tempfile.TemporaryDirectory() as name:
        scratch = pathlib.Path(name)
        gather_pages(scratch / "docs")
        reference.build(scratch, version)
        shutil.move(scratch / "reference", scratch / "docs")
        settings = shutil.copy(pathlib.Path(__file__).with_name("mkdocs.yml"), scratch)
        site.mkdir(parents=True, exist_ok=True)
        (site / MARK).touch()
        command = [
            "-m",
            "mkdocs",
            "build",
            "--quiet",
            "--config-file",
            settings,
            "--site-dir",
            site,
        ]
        subprocess.run([sys.executable, *command], check=True)
        faults = broken_links(site) + reference.undocumented(scratch)
        listed = pathlib.Path(settings).read_text(encoding="utf-8")
        pages = (scratch / "docs").glob("*.md")
        return faults + [
            f"mkdocs.yml lacks {page.name}" for page in pages if page.name not in listed
        ]


if __name__ == "__main__":
    if found := main(pathlib.Path(sys.argv[1]), sys.argv[2]):
        sys.exit("\n".join(found))
    print(f"{sys.argv[1]}/index.html")
