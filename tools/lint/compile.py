"""compile.py PASSED FLAG...

Runs clang-tidy on all the code, and compiles each source of the runtime alone: the build joins a
layer's sources, which would hide a missing include. A check is left out if the folder PASSED shows
that it has passed on the same files.
"""

import concurrent.futures
import dataclasses
import functools
import hashlib
import os
import pathlib
import re
import subprocess
import sys
import tempfile

Path = pathlib.Path

FOLDERS = ["bench", "examples", "runtime", "stress", "tests", "tools"]
INCLUDE = re.compile(r'(?m)^\s*#\s*include\s*["<]([^">]+)[">]')
TIDY = ["clang-tidy-19", "--quiet", "--config-file=.clang-tidy"]
# A source that includes one of these anyway starts from it precompiled. The largest is first.
PRECOMPILED = [
    Path("include/weft/flow/stream.h"),
    Path("runtime/core/scheduler/worker.h"),
    Path("include/weft/core/channel.h"),
]


@functools.cache
def text_of(file: Path) -> str:
    return file.read_text(encoding="utf-8")


@functools.cache
def included_by(file: Path) -> list[Path]:
    """It ignores conditions, and so may give too many."""
    names = INCLUDE.findall(text_of(file))
    places = (folder / name for name in names for folder in (file.parent, Path("include"), Path()))
    return [Path(os.path.normpath(place)) for place in places if place.is_file()]


def with_includes(files: list[Path]) -> set[Path]:
    found: set[Path] = set()
    pending = list(files)
    while pending:
        if (file := pending.pop()) not in found:
            found.add(file)
            pending += included_by(file)
    return found


@dataclasses.dataclass
class Check:
    files: list[Path]
    joined: str = ""  # The source that includes them, if there are several.
    tidy: bool = True

    def fingerprint(self, flags: list[str]) -> str:
        read = [Path(".clang-tidy"), Path(__file__), *sorted(with_includes(self.files))]
        parts = (self, flags, read[2:], [text_of(file) for file in read])
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def header(self) -> Path | None:
        includes = set() if self.tidy else with_includes(self.files)
        return next((header for header in PRECOMPILED if header in includes), None)


def include(file: Path) -> str:
    return f'#include "{file}"  // NOLINT\n'


def their_includes(files: list[Path]) -> str:
    lines = (line for file in files for line in text_of(file).splitlines())
    return "".join(f"{line}  // NOLINT\n" for line in lines if line.startswith("#include"))


def as_test(file: Path) -> str:
    return f"#define test test::{file.stem}  // NOLINT\n{include(file)}#undef test\n"


def as_program(file: Path) -> str:
    used = "".join(
        f"namespace {name} {{ using namespace ::{name}; }}\n" for name in (file.parent, "absl")
    )
    return f"namespace {file.parent}::in_{file.stem} {{\n{used}{include(file)}}}\n"


def is_plain_program(file: Path) -> bool:
    text = text_of(file)
    return len(file.parts) == 2 and "\nint main" in text and "\n#define" not in text


def tidy_checks(sources: list[Path]) -> list[Check]:
    """Headers are checked through the sources. Most of the time goes on the system's headers, so a
    layer, or a folder's tests or programs, each in a namespace of its own, are checked as one file.
    """
    groups: dict[tuple[str, Path], list[Path]] = {}
    for file in sources:
        if file.parts[0] in ("runtime", "tools"):
            key = ("layer", Path(*file.parts[:2]))
        elif file.name.endswith("_test.cc"):
            key = ("tests", file.parent)
        else:
            key = ("programs", file.parent) if is_plain_program(file) else ("alone", file)
        groups.setdefault(key, []).append(file)
    checks = []
    for (kind, _), files in groups.items():
        wrap = {"tests": as_test, "programs": as_program}.get(kind, include)
        before = "" if wrap is include else their_includes(files)
        checks.append(Check(files, "" if kind == "alone" else before + "".join(map(wrap, files))))
    return sorted(checks, key=lambda check: -sum(len(text_of(file)) for file in check.files))


def succeeds(*command: object) -> bool:
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        print(done.stdout, done.stderr, sep="", flush=True)
    return done.returncode == 0


def main(passed: Path, flags: list[str], scratch: Path) -> bool:
    sources = sorted(file for folder in FOLDERS for file in Path(folder).rglob("*.cc"))
    alone = [Check([file], tidy=False) for file in sources if file.parts[0] == "runtime"]
    checks = {check.fingerprint(flags): check for check in alone + tidy_checks(sources)}
    due = [name for name in checks if not (passed / name).exists()]
    print(f"{len(due)} of {len(checks)} checks of the C++ are due", flush=True)
    compiler = ["clang++-19", *flags]

    def precompile(header: Path) -> bool:
        first = scratch / header.name
        first.write_text(include(header), encoding="utf-8")
        return succeeds(
            *compiler, "-xc++-header", "-fpch-instantiate-templates", first, "-o", f"{first}.pch"
        )

    def passes(name: str) -> bool:
        check = checks[name]
        source = scratch / f"{name}.cc" if check.joined else check.files[0]
        if check.joined:
            source.write_text(check.joined, encoding="utf-8")
        if check.tidy:
            plain = [flag for flag in flags if not flag.startswith("-W")]
            right = succeeds(*TIDY, source, "--", *plain, "-fno-caret-diagnostics")
        else:
            header = check.header()
            start = ["-include-pch", scratch / f"{header.name}.pch"] if header else []
            right = succeeds(*compiler, *start, "-fsyntax-only", source)
        if right and passed.is_dir():
            (passed / name).touch()
        return right

    headers = {header for name in due if (header := checks[name].header())}
    with concurrent.futures.ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        return all(pool.map(precompile, headers)) and all(list(pool.map(passes, due)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(not main(Path(sys.argv[1]), sys.argv[2:], Path(temporary)))
