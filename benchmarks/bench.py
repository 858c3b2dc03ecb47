"""Runs the benchmarks, and prints each figure beside the one in docs/performance.md.

Run: python benchmarks/bench.py [NAME ...]. Without names it runs the quick ones, and `all` runs the long ones too.
The page's first table has a row for each figure, with the columns figure, benchmark, target and measured.
It exits with 1 if a benchmark fails to give a figure, or the page lacks one.
"""

import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parent
PAGE = FOLDER.parent / "docs" / "performance.md"
NUMBER = r"(\d[\d,]*\.?\d*)"


class Benchmark(NamedTuple):
    """A script's arguments, and for each figure the text around it in the output, where # stands for the number."""

    figures: dict[str, str]
    arguments: tuple[str, ...] = ()
    quick: bool = True


BENCHMARKS = {
    "ingestion": Benchmark(
        {
            "`welch`, share of the bare kernel's rate": "welch: # of the bare kernel",
            "`welch`, times SciPy's rate": "# times scipy.signal.csd",
            "default estimator, share of `welch`'s rate": "default estimator: # of welch",
            "one-row batches, times real time": "one-row batches: # times real time",
        }
    ),
    "replay": Benchmark(
        {
            "`replay` with currents, times real time": "with currents: # times",
            "`replay` without currents, times real time": "without currents: # times",
        }
    ),
    "sweep": Benchmark({"the paper's sweep, `admm` times `cvxpy`": "admm is # times"}),
    "startup": Benchmark({"`topostream --help`, times `import numpy`": "ms: # times"}),
    "reading": Benchmark({"a gzip bomb's refusal, times a long line's": "# times an over-long line"}, ("--orders",)),
    "phasors": Benchmark(
        {"`learn` on 140 PMUs with currents, CPU seconds": "# s of processor time"},
        quick=False,
    ),
    "trips": Benchmark({"a trip's way to the webhook, seconds": "currents: #"}, ("1",), quick=False),
    "concentrator": Benchmark(
        {
            "300 PMUs into a server, share of a core": "# of a core",
            "300 PMUs, seconds to name a trip": "named after # s",
        },
        ("600",),
        quick=False,
    ),
}


def documented(page: str) -> dict[str, tuple[str, str]]:
    """Each figure's target and measured value, as the page's tables of four columns give them."""
    rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in page.splitlines() if line.startswith("|"))
    return {row[0]: (row[2], row[3]) for row in rows if len(row) == 4}


def figure_in(output: str, wording: str) -> str | None:
    """The number that stands in ``output`` where ``wording`` has its #."""
    found = re.search(NUMBER.join(map(re.escape, wording.split("#"))), output)
    return found and found[1]


def main(names: list[str]) -> int:
    if unknown := set(names) - {*BENCHMARKS, "all"}:
        sys.exit(f"There is no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(BENCHMARKS)}, or all.")
    page, complete = documented(PAGE.read_text(encoding="utf-8")), True
    print(f"{'figure':48} {'target':>14} {'in the docs':>12} {'now':>8}")
    for name, benchmark in BENCHMARKS.items():
        if not (name in names or "all" in names or (benchmark.quick and not names)):
            continue
        command = [sys.executable, FOLDER / f"{name}.py", *benchmark.arguments]
        run = subprocess.run(command, capture_output=True, text=True, check=False)
        found = {figure: figure_in(run.stdout, wording) for figure, wording in benchmark.figures.items()}
        for figure, now in found.items():
            target, measured = page.get(figure, ("", "missing"))
            print(f"{figure.replace('`', ''):48} {target:>14} {measured:>12} {now or 'missing':>8}", flush=True)
            complete &= bool(now) and figure in page
        if run.returncode or not all(found.values()):
            print(f"\n{name}.py ended with status {run.returncode}:\n{run.stdout}{run.stderr}", file=sys.stderr)
    return int(not complete)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
