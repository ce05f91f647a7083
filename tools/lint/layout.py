"""Checks that each folder of runtime/core includes only itself and those before it."""

import pathlib
import re
import sys

ORDER = ["base", "scheduler", "channel", "collector", "owners", "inspect"]


def faults(core: pathlib.Path) -> list[str]:
    found = [f"{path}: not one of {ORDER}" for path in core.iterdir() if path.name not in ORDER]
    for rank, folder in enumerate(ORDER):
        for path in sorted((core / folder).iterdir()):
            text = path.read_text(encoding="utf-8")
            for other in re.findall(r'#include "runtime/([\w/]+)/\w+\.h"', text):
                if other.removeprefix("core/") not in ORDER[: rank + 1]:
                    found.append(f"{path}: {folder} may not include runtime/{other}")
    return found


if __name__ == "__main__":
    sys.exit("\n".join(faults(pathlib.Path("runtime/core"))) or None)
