"""instructions.py PROGRAM

Counts the instructions of each workload of instructions.cc with callgrind, and fails if one is over
its budget. The cost of one operation is the slope between two sizes, so start-up does not count.
"""

import re
import subprocess
import sys
import tempfile

BUDGETS = {"hand-off": 150, "buffer": 120, "call": 130, "fork": 330}
SMALL, LARGE = 20_000, 420_000


def executed(program: str, workload: str, size: int) -> int:
    with tempfile.NamedTemporaryFile() as profile:
        callgrind = ["valgrind", "--tool=callgrind", f"--callgrind-out-file={profile.name}"]
        command = [*callgrind, program, workload, str(size)]
        said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return int(re.findall(r"Collected : (\d+)", said)[0])


def main(program: str) -> int:
    over = 0
    for workload, budget in BUDGETS.items():
        more = executed(program, workload, LARGE) - executed(program, workload, SMALL)
        each = round(more / (LARGE - SMALL))
        print(f"{workload:10}{each:5}   at most {budget}: {'met' if each <= budget else 'MISSED'}")
        over += each > budget
    return over


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
