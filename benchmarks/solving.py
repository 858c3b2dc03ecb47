"""The default resolver's cost: a live update against a cold solve, and whole runs of `learn` on wide networks."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median

import pyarrow.parquet as pq

from topostream import Engine, Topology, compare, simulate


def hubs(channels: int) -> simulate.Simulation:
    return simulate.autoregressive(channels, hidden=channels // 30)


LIVE = {
    "hidden hubs, 30 channels": partial(hubs, 30),
    "hidden hubs, 100 channels": partial(hubs, 100),
    "grid, 40 buses": partial(simulate.swing, 40),
    "grid, 100 buses": partial(simulate.swing, 100),
}
WINDOW, STRIDE, UPDATES = 7200, 600, 7


def timed_solve(engine: Engine, previous: Topology | None) -> tuple[Topology, float]:
    started = time.perf_counter()
    return engine.snapshot().solve(previous), time.perf_counter() - started


def live_updates() -> None:
    print(f"A window of {WINDOW:,} rows moves by {STRIDE}; medians of {UPDATES} updates.\n")
    print("| network | cold, s | update, s | ratio | F1 after the updates |\n|---|--:|--:|--:|--:|")
    for name, build in LIVE.items():
        simulation, engine = build(), Engine(window=WINDOW)
        topology, cold, warm = None, [], []
        for batch in simulation.batches(WINDOW + UPDATES * STRIDE, batch_rows=STRIDE):
            engine.update(batch)
            if engine.samples == WINDOW:
                topology = engine.topology()
            elif topology:
                topology, seconds = timed_solve(engine, topology)
                warm.append(seconds)
                cold.append(timed_solve(engine, None)[1])
        row = median(cold), median(warm), median(cold) / median(warm), compare(topology, simulation.truth()).f1
        print("| {} | {:.2f} | {:.3f} | {:.1f} | {:.3f} |".format(name, *row), flush=True)


def learn_in_a_process(path: Path) -> tuple[Topology, float, float]:
    """The graph, the seconds and the peak memory in GB."""
    output, started = path.with_suffix(".json"), time.perf_counter()
    with output.open("w") as file:
        process = subprocess.Popen([sys.executable, "-m", "topostream", "learn", path, "--json"], stdout=file)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"learn failed with status {status}")
    return Topology.from_dict(json.loads(output.read_text())), time.perf_counter() - started, usage.ru_maxrss / 1e6


def wide_networks(sizes: list[int], samples: int) -> None:
    print(f"\n`topostream learn` on {samples:,} rows of Parquet.\n")
    print(
        "| network | channels | seconds | ms a channel | peak GB | F1 | hidden found |\n|---|--:|--:|--:|--:|--:|--:|"
    )
    for name, build in {"hidden hubs": hubs, "grid": simulate.swing}.items():
        for channels in sizes:
            simulation = build(channels)
            with tempfile.TemporaryDirectory() as folder:
                pq.write_table(simulation.table(samples), path := Path(folder, "recording.parquet"))
                found, seconds, memory = learn_in_a_process(path)
            truth = simulation.truth()
            print(
                f"| {name} | {channels:,} | {seconds:.1f} | {1000 * seconds / channels:.0f} | {memory:.2f} "
                f"| {compare(found, truth).f1:.3f} | {len(found.hidden)} of {len(truth.hidden)} |",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["live", "wide"], help="default: both")
    parser.add_argument("--channels", type=int, nargs="+", default=[100, 300, 1000])
    parser.add_argument("--samples", type=int, default=20_000)
    options = parser.parse_args()
    if options.part != "wide":
        live_updates()
    if options.part != "live":
        wide_networks(options.channels, options.samples)


if __name__ == "__main__":
    main()
