"""extract.py PAGE...

Prints a GoogleTest file with a test for each `cpp` block of the pages: its `main` must return 0, and
print what the `text` block after it says. One file compiles much faster than a program for each.
"""

import pathlib
import re
import sys

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
DIRECTIVE = re.compile(r"^#.*$", re.MULTILINE)


def as_test(page: str, number: int, line: int, code: str, output: str) -> str:
    name = re.sub(r"\W", "_", pathlib.Path(page).stem.lower()) + f"_{number}"
    body = DIRECTIVE.sub("", code).rstrip().removesuffix("}")
    return f"""{chr(10).join(DIRECTIVE.findall(code))}
namespace {name} {{
#line {line} "{page}"
{body} return 0; }}
}}
TEST_F(Docs, {name}) {{
  testing::internal::CaptureStdout();
  const int code = {name}::main();
  EXPECT_EQ(testing::internal::GetCapturedStdout(), R"output({output})output");
  EXPECT_EQ(code, 0);
}}
"""


def main() -> None:
    print('#include "tests/docs/fixture.h"')
    for page in sys.argv[1:]:
        if not page.endswith(".md"):
            continue
        text = pathlib.Path(page).read_text(encoding="utf-8")
        blocks = list(BLOCK.finditer(text))
        for number, block in enumerate(blocks):
            if block[1] != "cpp":
                continue
            line = text.count("\n", 0, block.start()) + 2
            if number + 1 == len(blocks) or blocks[number + 1][1] != "text":
                sys.exit(f"{page}:{line}: a cpp block needs a text block after it, with its output")
            print(as_test(page, number, line, block[2], blocks[number + 1][2]))


if __name__ == "__main__":
    main()
