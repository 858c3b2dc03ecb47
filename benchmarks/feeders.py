"""The tree method on feeders: accuracy on an independent power flow, robustness, and a thousand meters.

feeders.py [european] [faults] [size]
"""

import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import topostream
from topostream import SURE, Topology, simulate

DAYS, ROWS_PER_DAY, SEEDS = 60, 96, range(3)
Columns = dict[str, np.ndarray]


def cuts(graph: Topology) -> dict[frozenset[str], frozenset[str]]:
    """For each edge, the meters on its smaller side. That names an edge without naming any junction."""
    import networkx as nx

    tree, hidden, found = graph.to_networkx(), set(graph.hidden), {}
    for part in nx.connected_components(tree):
        rooted, meters = nx.bfs_tree(tree, min(part - hidden)), part - hidden
        for above, below in rooted.edges:
            found[frozenset((above, below))] = frozenset(meters & {below, *nx.descendants(rooted, below)})
    return found


def phases_right(found: Topology, truth: Topology) -> float:
    """The share of meters in the group that holds most of their true transformer and phase, one group for each."""
    true = {node.id: (node.transformer, node.phase) for node in truth.nodes if not node.hidden}
    shared = Counter((true[node.id], (node.transformer, node.phase)) for node in found.nodes if not node.hidden)
    right, matched, taken = 0, set(), set()
    for (group, name), meters in shared.most_common():
        if group not in matched and name not in taken:
            right += meters
            matched.add(group)
            taken.add(name)
    return right / len(true)


def figures(found: Topology, truth: Topology) -> list[float]:
    """F1, the share of phases right, sure edges and wrong ones among them, and the median error of resistances."""
    comparison = topostream.compare(found, truth)
    sure = {edge.pair for edge in found.edges if edge.confidence >= SURE}
    true_cuts, found_cuts = cuts(truth), cuts(found)
    ohms = {true_cuts[edge.pair]: edge.resistance for edge in truth.edges}
    errors = [
        abs(edge.resistance / ohms[found_cuts[edge.pair]] - 1)
        for edge in found.edges
        if edge.resistance and found_cuts[edge.pair] in ohms
    ]
    wrong = sure - set(map(frozenset, comparison.agreed))
    return [comparison.f1, phases_right(found, truth), len(sure), len(wrong), np.median(errors or [np.nan])]


def report(name: str, results: list[list[float]]) -> None:
    f1, phases, sure, wrong, ohms = np.array(results).T
    error = "-" if np.isnan(ohms).any() else f"{ohms.mean():.1%}"
    print(
        f"{name:44}{f1.mean():6.2f}{phases.mean():8.1%}{f'{wrong.sum():.0f}/{sure.sum():.0f}':>12}{error:>12}",
        flush=True,
    )


def only(table: pa.Table, *quantities: str) -> pa.Table:
    return table.select(["time", *(name for name in table.column_names if name.endswith(quantities))])


def european() -> None:
    import european_feeder

    tables, truth = [european_feeder.recording(DAYS, seed) for seed in SEEDS], european_feeder.truth()
    for quantities in ("voltage",), ("voltage", "power"), ("voltage", "power", "reactive"):
        results = [figures(topostream.learn(only(table, *quantities)), truth) for table in tables]
        report(f"European feeder: {', '.join(quantities)}", results)


def missing_days(meter: Columns, number: int, rng: np.random.Generator) -> Columns:
    gone = np.repeat(rng.random(DAYS) < rng.uniform(0, 0.25), ROWS_PER_DAY)
    return {name: np.where(gone, np.nan, values) for name, values in meter.items()}


def bad_clocks(meter: Columns, number: int, rng: np.random.Generator) -> Columns:
    """Two meters are a whole interval off, and the others up to two minutes."""
    lag, share = {0: (1, 1.0), 1: (-1, 1.0)}.get(number, (1, rng.uniform(0, 2 / 15)))
    return {name: (1 - share) * values + share * np.roll(values, lag) for name, values in meter.items()}


def noisy_meters(meter: Columns, number: int, rng: np.random.Generator) -> Columns:
    return meter | {"voltage": meter["voltage"] + rng.normal(0, 1.0 * (number % 10 == 5), len(meter["voltage"]))}


def whole_volts(meter: Columns, number: int, rng: np.random.Generator) -> Columns:
    return meter | {"voltage": meter["voltage"].round()}


def spoiled(table: pa.Table, faults: list[Callable[..., Columns]], rng: np.random.Generator) -> pa.Table:
    columns = {"time": table["time"]}
    for number, label in enumerate(dict.fromkeys(name.split(".")[0] for name in table.column_names[1:])):
        meter = {quantity: table[f"{label}.{quantity}"].to_numpy() for quantity in ("voltage", "power")}
        for fault in faults:
            meter = fault(meter, number, rng)
        columns |= {f"{label}.{quantity}": values for quantity, values in meter.items()}
    return pa.table(columns, schema=table.schema)


def faults() -> None:
    streets = [simulate.feeder(48, seed=seed) for seed in SEEDS]
    tables = [street.table(DAYS * ROWS_PER_DAY) for street in streets]
    single = {
        fault.__name__.replace("_", " "): [fault] for fault in (missing_days, bad_clocks, noisy_meters, whole_volts)
    }
    for name, chosen in (
        {"no fault": []} | single | {"the first three": [bad_clocks, noisy_meters, missing_days]}
    ).items():
        bad = [spoiled(table, chosen, np.random.default_rng(seed)) for seed, table in enumerate(tables)]
        for quantities in ("voltage",), ("voltage", "power"):
            found = [topostream.learn(only(table, *quantities)) for table in bad]
            results = [figures(graph, street.truth()) for graph, street in zip(found, streets, strict=True)]
            report(f"48 meters, {name}: {', '.join(quantities)}", results)


def size() -> None:
    """Each run is the whole command in a fresh process. The targets are a minute and 2 GB."""
    street = simulate.feeder(1000)
    table = street.table(DAYS * ROWS_PER_DAY)
    for quantities in ("voltage",), ("voltage", "power"):
        with tempfile.TemporaryDirectory() as folder:
            pq.write_table(only(table, *quantities), path := Path(folder, "meters.parquet"))
            run = subprocess.Popen(
                [sys.executable, "-m", "topostream", "learn", path, "--json"], stdout=subprocess.PIPE
            )
            found = Topology.from_dict(json.load(run.stdout))
            usage = os.wait4(run.pid, 0)[2]
        report(f"1,000 meters: {', '.join(quantities)}", [figures(found, street.truth())])
        print(
            f"  {usage.ru_utime + usage.ru_stime:.0f} s of processor time, {usage.ru_maxrss / 1e6:.2f} GB", flush=True
        )


def main() -> None:
    parts = {part.__name__: part for part in (european, faults, size)}
    if unknown := set(sys.argv[1:]) - parts.keys():
        sys.exit(f"No such part: {', '.join(sorted(unknown))}. Choose from {', '.join(parts)}.")
    print(f"{'':44}{'F1':>6}{'phases':>8}{'wrong/sure':>12}{'resistance':>12}")
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
