"""Checks that each folder of runtime/core includes only itself and those before it, that
the runtime has no more thread-local storage than runtime/core/base/per_thread.h allows, and that
nothing goes round the gate of runtime/core/scheduler/slice.h."""

import pathlib
import re
import sys

ORDER = ["base", "scheduler", "channel", "collector", "owners", "inspect"]
THE_POINTERS = re.compile(r"\* (this_thread|this_thread_state|this_worker)\b")


def faults(core: pathlib.Path) -> list[str]:
    found = [f"{path}: not one of {ORDER}" for path in core.iterdir() if path.name not in ORDER]
    for rank, folder in enumerate(ORDER):
        for path in sorted((core / folder).iterdir()):
            text = path.read_text(encoding="utf-8")
            for other in re.findall(r'#include "runtime/([\w/]+)/\w+\.h"', text):
                if other.removeprefix("core/") not in ORDER[: rank + 1]:
                    found.append(f"{path}: {folder} may not include runtime/{other}")
    return found


def stray_thread_locals(folder: pathlib.Path) -> list[str]:
    return [
        f"{path}: use per_thread in place of: {line.strip()}"
        for path in folder.rglob("*")
        if path.suffix in (".h", ".cc") and path.name != "races.cc"  # Only a sanitizer's.
        for line in path.read_text(encoding="utf-8").splitlines()
        if "thread_local " in line.split("//")[0] and not THE_POINTERS.search(line)
    ]


def ways_round_the_gate(folder: pathlib.Path) -> list[str]:
    return [
        f"{path}: use Slice::fibre or Slice::running in place of bare_fibre"
        for path in folder.rglob("*")
        if path.suffix in (".h", ".cc") and path.parent.name != "scheduler"
        if str(path) != "runtime/core/inspect/debugger.cc"
        if "bare_fibre" in path.read_text(encoding="utf-8")
    ]


if __name__ == "__main__":
    strays = [
        it for name in ("include", "runtime") for it in stray_thread_locals(pathlib.Path(name))
    ]
    strays += ways_round_the_gate(pathlib.Path("runtime"))
    sys.exit("\n".join(faults(pathlib.Path("runtime/core")) + strays) or None)
