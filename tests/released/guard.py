"""guard.py [BAZEL_FLAG...]

Holds today's tree to what each commit in releases.txt promised. Everything released comes from git
history, so it cannot be edited to fit. It runs Bazel itself, and so is not a Bazel test.
"""

import pathlib
import re
import shutil
import subprocess
import sys
import tempfile
import unittest

HERE = pathlib.Path(__file__).resolve().parent
ROOT = HERE.parents[1]
# What a release's programs are built against. The rest of the workspace stays as it was released.
PRODUCT = ["include", "runtime", "tools", "BUILD", "WORKSPACE", ".bazelrc", "toolchain.bazelrc"]
BAZEL_FLAGS = ["--noshow_progress", "--show_result=0", *sys.argv[1:]]


def listed(name: str) -> list[list[str]]:
    lines = (HERE / name).read_text(encoding="utf-8").splitlines()
    return [line.split() for line in lines if line.strip() and not line.startswith("#")]


def output(*command: object, folder: pathlib.Path = ROOT) -> str:
    words = [str(word) for word in command]
    return subprocess.run(words, cwd=folder, stdout=subprocess.PIPE, text=True, check=True).stdout


def attempt(*command: object, given: str = "") -> "subprocess.CompletedProcess[str]":
    words = [str(word) for word in command]
    return subprocess.run(words, input=given, capture_output=True, text=True, check=False)


class Release(unittest.TestCase):
    commit: str
    scratch: pathlib.Path
    workspace: pathlib.Path
    targets: set[str]

    @classmethod
    def setUpClass(cls) -> None:
        cls.scratch = pathlib.Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        cls.workspace = cls.scratch / "workspace"
        cls.workspace.mkdir()
        output("git", "archive", "--output", cls.scratch / "release.tar", cls.commit)
        output("tar", "xf", cls.scratch / "release.tar", folder=cls.workspace)
        cls.addClassCleanup(cls.bazel, "clean", "--expunge")

        # These two are taken from the release as it was, before today's product replaces its own.
        cls.targets = cls.public_targets()
        settings = (ROOT / "toolchain.bazelrc").read_text(encoding="utf-8")
        cache = re.findall(r'--disk_cache=[^"]*', settings)
        cls.bazel("build", *BAZEL_FLAGS, *cache, "//examples:liblines.so")
        shutil.copy(cls.workspace / "bazel-bin/examples/liblines.so", cls.scratch)

        for name in PRODUCT:
            output("rm", "-rf", cls.workspace / name)
            output("cp", "-r", ROOT / name, cls.workspace)
        cls.join_tests()
        output("bazel", "build", *BAZEL_FLAGS, "//tools/weft", "//examples:all")

    @classmethod
    def join_tests(cls) -> None:
        """Compiles them as today's are, which is quicker. It changes no source."""
        sources = {
            file: file.read_text("utf-8") for file in cls.workspace.glob("tests/*/*_test.cc")
        }
        apart = [
            file.name
            for file, text in sources.items()
            if '#include "runtime/' in text or 'extern "C"' in text
        ]
        rules = cls.workspace / "tests/tests.bzl"
        released = rules.read_text("utf-8").replace("def cc_tests(", "def _one_by_one(")
        rules.write_text(
            'load("//tools/bazel:joined_tests.bzl", _joined = "cc_tests")\n'
            + released
            + f"def cc_tests(**kwargs):\n    _joined(apart = {apart}, **kwargs)\n",
            "utf-8",
        )

    @classmethod
    def bazel(cls, *arguments: str) -> str:
        return output("bazel", *arguments, folder=cls.workspace)

    @classmethod
    def public_targets(cls) -> set[str]:
        query = 'attr(visibility, "//visibility:public", kind(rule, //:* + //tools/weft:*))'
        return set(cls.bazel("query", "--noshow_progress", query).split())

    def private_targets(self) -> list[str]:
        """Those that include the runtime's own headers, which any release may change."""
        files = [
            f"//{file.parent.relative_to(self.workspace)}:{file.name}"
            for file in self.workspace.glob("tests/**/*")
            if file.suffix in (".h", ".cc") and '#include "runtime/' in file.read_text("utf-8")
        ]
        query = f"kind(rule, rdeps(//tests/..., set({' '.join(files)}))) intersect //tests/..."
        return self.bazel("query", "--noshow_progress", query).split()

    def released(self, path: str) -> str:
        return output("git", "show", f"{self.commit}:{path}")

    def assert_keeps(self, released: list[str] | set[str], today: list[str] | set[str]) -> None:
        self.assertTrue(released, "nothing was found in the release, so this checks nothing")
        self.assertEqual(set(released) - set(today), set())

    def test_manual_examples_and_tests(self) -> None:
        excused = ":".join(
            name for commit, name, *_ in listed("excused.txt") if commit == self.commit
        )
        flags = [f"--test_env=GTEST_FILTER=-{excused}"] if excused else []
        targets = ["//tests/...", "//examples:all", *(f"-{it}" for it in self.private_targets())]
        print(self.bazel("test", *BAZEL_FLAGS, *flags, "--", *targets))

    def test_todays_examples_pass_the_released_tests(self) -> None:
        today = ROOT / "bazel-bin"
        for source in self.workspace.glob("examples/*.cc"):
            if flags := re.findall(r"ABSL_FLAG\([^,]+, (\w+)", source.read_text("utf-8")):
                shown = attempt(today / "examples" / source.stem, "--helpfull").stdout
                self.assert_keeps(flags, re.findall(r"--(\w+)", shown))
        for name in ("filters", "heads", "logstats", "traffic"):
            if (test := self.workspace / f"tests/examples/{name}_test.py").exists():
                output(sys.executable, test, folder=today)

    def test_flags_of_the_tool(self) -> None:
        source = self.released("tools/weft/main.cc")
        flags = ",".join(re.findall(r'add_(?:option|flag)\("(-[^"]+)"', source)).split(",")
        shown = ""
        for command in re.findall(r'add_(?:subcommand\(|reader\(app,)\s*"(\w+)"', source):
            done = attempt(ROOT / "bazel-bin/tools/weft/weft", command, "--help")
            self.assertIn(f"weft {command}", done.stdout)
            shown += done.stdout
        self.assert_keeps(flags, re.findall(r"--?[\w-]+", shown))

    def test_commands_of_tools_dev(self) -> None:
        def words(usage: str) -> list[str]:
            return re.findall(r"(?m)(?<=^  )[a-z]+|--[\w-]+", usage)

        usage = self.released("tools/dev").split("EOF")[1]
        self.assert_keeps(words(usage), words(output(ROOT / "tools/dev", "help")))

    def test_bazel_names(self) -> None:
        self.assert_keeps(self.targets, self.public_targets())
        for name in ("tools/bazel/deps.bzl", "tools/bazel/plugin.bzl"):
            macro = re.compile(r"(?m)^def (weft_\w+)")
            today = (ROOT / name).read_text(encoding="utf-8")
            self.assert_keeps(macro.findall(self.released(name)), macro.findall(today))

    # tests/consumer builds programs with the files that are checked here.
    def test_pkg_config_and_cmake_names(self) -> None:
        files = output("git", "ls-tree", "--name-only", self.commit, "tools/install/").split()
        today = [f"tools/install/{file.name}" for file in (ROOT / "tools/install").iterdir()]
        self.assert_keeps([file for file in files if file.endswith((".pc", ".cmake"))], today)
        target = re.compile(r"add_library\(weft::\w+|weft_layer\(\w+|(?<=_weft_layer )[^)]+")
        for name in ("tools/install/weftConfig.cmake", "CMakeLists.txt"):
            if output("git", "ls-tree", self.commit, name):
                before, after = self.released(name), (ROOT / name).read_text(encoding="utf-8")
                self.assert_keeps(*(" ".join(target.findall(it)).split() for it in (before, after)))

    def test_released_plugin_loads_or_asks_to_be_rebuilt(self) -> None:
        stage = f"{self.scratch}/liblines.so@number"
        done = attempt(ROOT / "bazel-bin/tools/weft/weft", "run", stage, given="x\n")
        if done.returncode == 0:
            self.assertEqual(done.stdout, "1 x\n")
        else:
            self.assertRegex(done.stderr, "interface version.*rebuild it")


def main() -> None:
    suite = unittest.TestSuite()
    for commit, *_ in listed("releases.txt"):
        case = type(f"Release_{commit}", (Release,), {"commit": commit})
        suite.addTests(unittest.defaultTestLoader.loadTestsFromTestCase(case))
    sys.exit(not unittest.TextTestRunner(verbosity=2).run(suite).wasSuccessful())


if __name__ == "__main__":
    main()
