"""The commands, links and picture of the docs."""

import os
import pathlib
import re
import shutil
import subprocess
import tempfile
import unittest

PAGES = [pathlib.Path("README.md"), *sorted(pathlib.Path("docs").glob("*.md"))]


class Pages(unittest.TestCase):
    def test_console_blocks_print_what_they_show(self) -> None:
        folder = pathlib.Path(self.enterContext(tempfile.TemporaryDirectory()))
        (folder / "examples").mkdir()
        shutil.copy("examples/access-log.abnf", folder / "examples")
        (folder / "bazel-bin").symlink_to(os.getcwd())
        path = os.path.abspath("tools/weft") + os.pathsep + os.environ["PATH"]
        text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
        blocks = "".join(re.findall(r"^```console\n(.*?)^```$", text, re.MULTILINE | re.DOTALL))
        steps = re.split(r"^\$ ", blocks, flags=re.MULTILINE)[1:]
        self.assertGreater(len(steps), 0)
        for step in steps:
            command, shown = step.split("\n", 1)
            done = subprocess.run(
                ["sh", "-c", f"{command} 2>&1"],
                cwd=folder,
                env={**os.environ, "PATH": path},
                capture_output=True,
                text=True,
                check=False,
            )
            self.assertEqual(done.stdout, shown, command)

    def test_links_lead_somewhere(self) -> None:
        for page in PAGES:
            for target in re.findall(r"\]\(([\w./-]+\.\w+)\)", page.read_text(encoding="utf-8")):
                self.assertTrue((page.parent / target).exists(), f"{page} links to {target}")

    def test_picture_is_of_the_example(self) -> None:
        def labels(svg: str) -> list[str]:
            return sorted(re.findall(r">([^<]*)</text>", svg))

        dot = subprocess.check_output(["examples/formula", "--dot"], text=True)
        drawn = subprocess.check_output(["dot", "-Tsvg"], input=dot, text=True)
        self.assertEqual(labels(pathlib.Path("docs/formula.svg").read_text("utf-8")), labels(drawn))


if __name__ == "__main__":
    unittest.main()
