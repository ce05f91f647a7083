"""chart.py OUTPUT.svg

Draws the chart of docs/performance.md, from what `tools/dev bench` printed on standard input.
"""

import re
import sys

import matplotlib
from matplotlib.figure import Figure

LABELS = {
    "ping_pong": "ping-pong",
    "chain": "a chain of eight",
    "select": "a two-way select",
    "sieve": "a sieve",
    "skynet": "a tree of fibres",
    "buffer": "a buffer",
    "shared_buffer": "a shared buffer",
    "strings": "a buffer of strings",
    "from_thread": "from a thread",
    "to_thread": "to a thread",
    "deadline": "a scope with a timeout",
}


def times_go(output: str, workload: str, threads: int) -> float:
    section = re.search(rf"^{workload} \(.*\)\n((?:  .*\n)+)", output, re.MULTILINE)
    ratio = section and re.search(rf"go {threads} / weft {threads} +([\d.]+)", section[1])
    if not ratio:
        sys.exit(f"chart.py: the input has no {workload}; give it `tools/dev bench core everyday`")
    return float(ratio[1])


def draw(output: str, path: str) -> None:
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "weft"})
    figure = Figure(figsize=(7.5, 5), layout="tight")
    axes = figure.subplots()
    for threads, shift, name in ((1, -0.2, "one thread"), (2, 0.2, "two threads")):
        ratios = [times_go(output, workload, threads) for workload in LABELS]
        bars = axes.barh([row + shift for row in range(len(LABELS))], ratios, 0.4, label=name)
        axes.bar_label(bars, fmt="%.1f", padding=3, fontsize=8)
    axes.axvline(1, color="grey", linestyle=":", label="Go")
    axes.set_yticks(range(len(LABELS)), LABELS.values())
    axes.invert_yaxis()
    axes.set_xlabel("times as fast as Go")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", frameon=False)
    figure.savefig(path, metadata={"Date": None})


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    draw(sys.stdin.read(), sys.argv[1])
