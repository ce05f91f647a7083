"""comments.py HEADER

Prints the header with its plain comments as Doxygen's, line for line.
"""

import pathlib
import re
import sys

NOT_FOR_READERS = re.compile(r"\s*//\s*(NOLINT|IWYU|namespace|clang-format).*")
# Doxygen cannot place a specialisation of another library's template.
FOREIGN = re.compile(r"^template <.*\n(class|struct) (std|boost)::(.*\n)*?};", re.MULTILINE)


def converted(lines: list[str]) -> list[str]:
    result = []
    for line in lines:
        line = NOT_FOR_READERS.sub("", line)
        text = line.lstrip()
        if text.startswith("//"):
            # Markdown takes a line for code if it is indented by four.
            line = "///" + ("    " if text.startswith("//   ") else "") + text[2:]
        else:
            line = re.sub(r"(?<=[;,])  +// ", "  ///< ", line)
        result.append(line)
    top = next((i for i, line in enumerate(result) if "///" not in line), 0)
    if top > 0:
        result[:top] = ["/** @file", *(" *" + line[3:] for line in result[:top])]
        result[top + 1 : top + 3] = [" */"]  # In place of "#pragma once" and the blank line.
    return result


if __name__ == "__main__":
    header = pathlib.Path(sys.argv[1]).read_text(encoding="utf-8")
    header = FOREIGN.sub(lambda found: "\n" * found[0].count("\n"), header)
    print("\n".join(converted(header.splitlines())))
