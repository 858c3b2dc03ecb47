"""Time and memory of the phasor method on five minutes of a simulated grid, from a file and as a live stream.

Run: python benchmarks/phasors.py [BUSES [CURRENTS]]. The default is 140 buses with 470 currents, for which it exits
with 1 if `topostream learn` takes over 20 s of processor time or 2 GB, or gets a line wrong.
"""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

SECONDS, RATE = 300, 30
MAX_SECONDS, MAX_MEGABYTES = 20, 2000


def simulation(buses, currents):
    """A grid with second circuits added until it has this many currents."""
    from topostream import simulate

    grid = simulate.phasors(buses)
    branches = list(grid.grid.branches)
    for k in range(currents // 2 - len(branches)):
        branches.append(replace(branches[k], impedance=1.2 * branches[k].impedance))
    return replace(grid, grid=replace(grid.grid, branches=tuple(branches)))


def write(path, buses, currents):
    import pyarrow.parquet as pq

    grid = simulation(buses, currents)
    pq.write_table(grid.table(SECONDS * RATE), path, use_dictionary=False)
    return grid.truth(), len(grid.terminals)


def learn(path):
    """The command's result, its processor seconds and its peak megabytes."""
    with subprocess.Popen([sys.executable, "-m", "topostream", "learn", path, "--json"], stdout=subprocess.PIPE) as run:
        result = run.stdout.read()
        usage = os.wait4(run.pid, 0)[2]
    return json.loads(result), usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def megabytes(state):
    parts = state.values() if isinstance(state, dict) else state if isinstance(state, list) else None
    return getattr(state, "nbytes", 0) / 1e6 if parts is None else sum(map(megabytes, parts))


def stream(path):
    """With a window of two minutes and a batch a second: the share of a core, one update's seconds, the state."""
    import pyarrow.parquet as pq

    from topostream import Engine

    batches, engine = pq.read_table(path).to_batches(RATE), Engine(window="2min")
    start = time.process_time()
    for batch in batches:
        engine.update(batch)
    taken = time.process_time()
    engine.topology()
    return (taken - start) / SECONDS, time.process_time() - taken, megabytes(engine.state())


def main(buses=140, currents=None):
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1) as elsewhere:
        path = Path(folder, "grid.parquet")
        # A child starts with its parent's peak memory, so the parent stays small.
        written = elsewhere.submit(write, path, buses, currents or buses * 470 // 140)
        written.exception()
        result, seconds, peak = learn(path)
        share, solving, state = elsewhere.submit(stream, path).result()

    from topostream import Topology, compare

    truth, currents = written.result()
    f1 = compare(Topology.from_dict(result), truth).f1
    print(f"{buses} buses, {currents} currents, {SECONDS} s at {RATE} frames a second")
    print(f"learn:  {seconds:.1f} s of processor time, {peak:.0f} MB, F1 {f1:.3f}")
    print(f"stream: {share:.1%} of a core to take rows, {solving:.1f} s an update, {state:.0f} MB of state")
    return int(buses == 140 and (seconds > MAX_SECONDS or peak > MAX_MEGABYTES or f1 < 1))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
