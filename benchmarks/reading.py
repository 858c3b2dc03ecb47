"""How fast awkward files are read or refused, each beside a plain case in the same run.

    python benchmarks/reading.py [--meters 1000] [--intervals 5760]

Times are CPU seconds of a fresh process that only reads the file.
"""

import argparse
import gzip
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from topostream import InputError, Settings
from topostream.recordings import open_recording


def read(path: str) -> None:
    """Print what it takes to read the file, or to refuse it."""
    start, rows, refusal = time.process_time(), 0, None
    try:
        rows = sum(batch.num_rows for batch in open_recording(path, Settings()))
    except InputError as error:
        refusal = str(error)
    # The peak that getrusage gives is inherited from the parent on Linux.
    status = Path("/proc/self/status")
    own = status.exists() and int(status.read_text().partition("VmHWM:")[2].split()[0])
    peak = own or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    figures = {"reading": time.process_time() - start, "process": time.process_time(), "megabytes": peak / 1000}
    print(json.dumps(figures | {"rows": rows, "refusal": refusal}))


def measured(path: Path) -> dict:
    done = subprocess.run([sys.executable, __file__, "--read", path], capture_output=True, text=True, check=True)
    return json.loads(done.stdout)


def long_form(folder: Path, meters: int, intervals: int, orders: list[str]) -> None:
    rng, rows = np.random.default_rng(0), meters * intervals
    stamps = np.datetime64("2024-01-01", "s") + 900 * np.arange(intervals)
    table = pa.table(
        {
            "meter": pa.array([f"M{k:06}" for k in range(meters)]).take(np.arange(rows) // intervals),
            "time": np.tile(stamps, meters),
            "voltage": rng.normal(230, 2, rows).round(1),
            "power": rng.exponential(0.5, rows).round(3),
            "reactive": rng.normal(0, 0.1, rows).round(3),
        }
    )
    places = {
        "by-meter": lambda: np.arange(rows),
        "by-time": lambda: np.arange(rows).reshape(meters, intervals).T.ravel(),
        "shuffled": lambda: rng.permutation(rows),
    }
    for order in orders:
        csv.write_csv(table.take(places[order]()), path := folder / "long.csv")
        start = time.process_time()
        csv.read_csv(path, csv.ReadOptions(use_threads=False))
        bare, found = time.process_time() - start, measured(path)
        assert found["rows"] == intervals, found
        print(
            f"long form, {meters:,} meters by {intervals:,} intervals, {order}: {found['reading']:.1f} s, "
            f"{found['reading'] / bare:.1f} times Arrow's bare CSV parser; {found['megabytes']:.0f} MB"
        )


def bombs(folder: Path) -> None:
    """Each file is a gigabyte once decompressed."""
    found = {}
    for name, piece in {"line": b"1", "rows": b"1,2\n"}.items():
        (path := folder / f"{name}.csv.gz").write_bytes(
            gzip.compress(b"a,b\n") + 64 * gzip.compress(piece * (2**24 // len(piece)))
        )
        found[name] = min((measured(path) for _ in range(3)), key=lambda figures: figures["process"])
        assert found[name]["refusal"], found
    line, rows = found["line"]["process"], found["rows"]["process"]
    print(f"gzip bomb of tiny rows: refused in {rows:.2f} s, {rows / line:.2f} times an over-long line ({line:.2f} s)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, default=1000)
    parser.add_argument("--intervals", type=int, default=5760)
    parser.add_argument("--orders", nargs="*", default=["by-meter", "by-time", "shuffled"])
    parser.add_argument("--read", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.read:
        read(arguments.read)
        return
    with tempfile.TemporaryDirectory() as folder:
        bombs(Path(folder))
        if arguments.orders:
            long_form(Path(folder), arguments.meters, arguments.intervals, arguments.orders)


if __name__ == "__main__":
    main()
