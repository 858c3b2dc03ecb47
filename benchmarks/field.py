"""F1 and the honesty of `auto`'s confidences on data that break its model. Prints Markdown and draws calibration.png.

The simulated systems run with seeds that the confidences' weights were not fitted to. The public recordings are
scored too where TOPOSTREAM_DATASETS names their folder.
"""

import argparse
import csv
import os
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean

import numpy as np
from field_systems import SYSTEMS
from matplotlib.figure import Figure
from scipy import optimize, stats
from threadpoolctl import threadpool_limits

import topostream
from topostream import SURE, Topology

FIRST_SEED = 100
RIVALS = ("spanning", "partial", "granger")
PUBLIC = {
    name: (f"outside/{name}.parquet", f"outside/{name}-edges.csv")
    for name in ("lake", "microservices", "air-quality", "transient", "lorenz96")
} | {
    "danube": ("danube/discharge.csv", "danube/edges.csv"),
    "ieee14": ("grid/ieee14.parquet", "grid/ieee14-edges.csv"),
    "ieee39": ("grid/ieee39.parquet", "grid/ieee39-edges.csv"),
}
BINS = (0, 0.5, 0.7, SURE, 0.97, 1)

Pairs = set[frozenset[str]]


@dataclass
class Tally:
    """One kind of recording's results."""

    f1: dict[str, list[float]] = field(default_factory=dict)
    edges: list[tuple[float, bool]] = field(default_factory=list)
    """Of each edge that `auto` gave, its confidence and whether it is real."""
    true_edges: int = 0
    seconds: list[float] = field(default_factory=list)

    def score(self, recording: object, truth: Pairs, resolvers: list[str]) -> None:
        for resolver in resolvers:
            started = time.process_time()
            found = topostream.learn(recording, resolver=resolver)
            right = list(are_real(found, truth))
            self.f1.setdefault(resolver, []).append(2 * sum(right) / (len(right) + len(truth)) if right or truth else 1)
            if resolver == "auto":
                self.seconds.append(time.process_time() - started)
                self.edges += [(edge.confidence or 0, real) for edge, real in zip(found.edges, right, strict=True)]
        self.true_edges += len(truth)

    def row(self, name: str) -> str:
        sure = [real for confidence, real in self.edges if confidence >= SURE]
        scores = " | ".join(f"{fmean(values):.2f}" for values in self.f1.values())
        honesty = f"{sure.count(False)}/{len(sure)} | {sum(sure) / max(self.true_edges, 1):.0%}"
        return f"| {name} | {scores} | {honesty} | {fmean(self.seconds):.1f} |"


def are_real(found: Topology, truth: Pairs) -> Iterator[bool]:
    """For each edge. A hidden node stands for the true one with which it shares most neighbours."""
    unseen = sorted(frozenset().union(*truth) - {node.id for node in found.nodes})
    shared = [[sum({end, true} in truth for end in found.neighbours(node)) for true in unseen] for node in found.hidden]
    matches = optimize.linear_sum_assignment(np.reshape(shared, (len(found.hidden), len(unseen))), maximize=True)
    stands_for = {found.hidden[i]: unseen[j] for i, j in zip(*matches, strict=True)}
    return ({stands_for.get(end, end) for end in edge.pair} in truth for edge in found.edges)


def simulated(name: str, seeds: int, resolvers: list[str]) -> Tally:
    tally = Tally()
    for seed in range(FIRST_SEED, FIRST_SEED + seeds):
        sample = SYSTEMS[name](np.random.default_rng([seed, zlib.crc32(name.encode())]))
        tally.score(sample.rows, {frozenset(map(str, ends)) for ends in sample.graph.edges}, resolvers)
    return tally


def public(name: str, folder: Path, resolvers: list[str]) -> Tally:
    recording, edges = (folder / path for path in PUBLIC[name])
    with edges.open(newline="") as file:
        truth = {frozenset(row[:2]) for row in list(csv.reader(file))[1:]}
    tally = Tally()
    tally.score(recording, truth, resolvers)
    return tally


def draw(groups: dict[str, list[Tally]], path: Path) -> None:
    """The share of real edges against their mean confidence, with 90% intervals."""
    figure = Figure(figsize=(5.6, 4.6), layout="constrained")
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color="0.6", linewidth=1, label="perfect calibration")
    axes.axvspan(SURE, 1, color="0.93", zorder=0, label="shown as sure")
    for (label, tallies), marker in zip(groups.items(), "os", strict=False):
        confidences, real = np.array([edge for tally in tallies for edge in tally.edges]).T
        bins = np.digitize(confidences, BINS[1:-1])
        means, shares, errors = [], [], []
        for members in (bins == k for k in np.unique(bins)):
            test = stats.binomtest(int(real[members].sum()), int(members.sum()))
            low, high = test.proportion_ci(0.9)
            means.append(confidences[members].mean())
            shares.append(test.statistic)
            errors.append((test.statistic - low, high - test.statistic))
            print(f"{label}: of {test.n} edges with mean confidence {means[-1]:.2f}, {test.statistic:.0%} are real.")
        axes.errorbar(
            means, shares, np.transpose(errors), marker=marker, capsize=3, label=f"{label}: {len(real):,} edges"
        )
    axes.set(xlabel="confidence", ylabel="share of the edges that are real", xlim=(0.2, 1.01), ylim=(0, 1.02))
    axes.legend(loc="lower right", frameon=False)
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join([*SYSTEMS, *PUBLIC]))
    parser.add_argument("--seeds", type=int, default=3, help="recordings of each simulated system")
    parser.add_argument("--rivals", nargs="*", default=RIVALS, help="the other resolvers to score")
    parser.add_argument("--plot", type=Path, help="default: docs/calibration.png, if no case is named")
    options, folder = parser.parse_args(), os.environ.get("TOPOSTREAM_DATASETS")
    available = [*SYSTEMS, *(PUBLIC if folder else ())]
    if unknown := sorted(set(options.cases).difference(available)):
        parser.error(f"no such case, or TOPOSTREAM_DATASETS is not set: {', '.join(unknown)}")
    resolvers = ["auto", *options.rivals]
    columns = [*resolvers, "wrong/sure", "true edges sure", "CPU s"]
    print(f"| data | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
    groups: dict[str, list[Tally]] = {}
    with threadpool_limits(1):
        for name in options.cases or available:
            is_public = name in PUBLIC
            tally = (
                public(name, Path(folder or ""), resolvers) if is_public else simulated(name, options.seeds, resolvers)
            )
            groups.setdefault("public recordings" if is_public else "simulated systems", []).append(tally)
            print(tally.row(name), flush=True)
    if plot := options.plot or (None if options.cases else Path(__file__).parents[1] / "docs" / "calibration.png"):
        print()
        draw(groups, plot)


if __name__ == "__main__":
    main()
