"""How many times real time `topostream replay --speed max` runs at, on a grid of 39 PMUs in which a line opens.

Run: python benchmarks/replay.py [TRIALS] [--cpu]. A trial is 150 s of an unchanged grid and 40 s after the trip, with
and without currents. The time is the whole command's, by the clock or, with --cpu, in processor time.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import pyarrow.parquet as pq

from topostream import simulate

BUSES, RATE, TRIP_SECONDS, SECONDS = 39, 30, 150, 190
COMMAND = [Path(sys.executable).with_name("topostream"), "replay"]
FLAGS = ["--window", "2min", "--every", "20s", "--speed", "max", "--json"]


def now():
    return os.times().children_user + os.times().children_system if "--cpu" in sys.argv else time.perf_counter()


def trial(grid, path):
    """The replay's multiple of real time, and whether it named the line."""
    pq.write_table(grid.table(SECONDS * RATE), path)
    started = now()
    lines = subprocess.run([*COMMAND, path, *FLAGS], check=True, capture_output=True, text=True).stdout.splitlines()
    seconds = now() - started
    changes = [change for line in lines for change in json.loads(line)["graph"]["changes"]]
    removed = [{change["source"], change.get("target")} for change in changes if change["kind"] == "edge_removed"]
    return SECONDS / seconds, {grid.trip.source, grid.trip.target} in removed


def main():
    trials = next((int(word) for word in sys.argv[1:] if word.isdigit()), 3)
    grids = [simulate.phasors(BUSES, seed=seed).with_trip(TRIP_SECONDS * RATE) for seed in range(trials)]
    voltages = [replace(grid, unmeasured=frozenset(grid.terminals.values())) for grid in grids]
    with tempfile.TemporaryDirectory() as folder:
        for kind, chosen in ("with currents", grids), ("without currents", voltages):
            speeds, named = zip(*(trial(grid, Path(folder, "pmus.parquet")) for grid in chosen), strict=True)
            print(f"{kind}: {statistics.median(speeds):.1f} times real time; {sum(named)} of {trials} trips named")


if __name__ == "__main__":
    main()
