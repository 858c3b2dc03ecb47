"""F1 against sample count for the general resolvers and peers. Prints Markdown tables and draws docs/accuracy.png.

Resolvers run with their default settings. The peers are told the network's longest lag, and the resolvers are not.
"""

import argparse
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import fmean

import graph_peers
import pyarrow as pa
from matplotlib.figure import Figure
from scoring import f1_between_channels, f1_of_all_edges
from threadpoolctl import threadpool_limits

import topostream
from topostream import Topology, simulate

NETWORKS = {
    "Hidden hubs: 14 channels, 2 hidden": partial(simulate.autoregressive, 14, hidden=2),
    "Loops, delays of 1–3: 12 channels": partial(simulate.autoregressive, 12, lags=3, loops=4),
    "Thermal: 14 channels, 1 hidden": partial(simulate.thermal, 14, hidden=1),
    "Swing equations: 14 buses": partial(simulate.swing, 14),
}
RESOLVERS = ("auto", "imaginary", "complex", "real")
PEERS = {"PCMCI+": graph_peers.pcmci_plus, "Granger": graph_peers.granger, "GGLasso": graph_peers.latent_glasso}

Method = Callable[[pa.Table, int], Topology]
Scores = dict[str, dict[str, dict[int, list[float]]]]
"""Each seed's F1, by title, method and sample count."""


def resolve(resolver: str, table: pa.Table, lags: int) -> Topology:
    return topostream.learn(table, resolver=resolver)


def measure(methods: dict[str, Method], sizes: list[int], seeds: int) -> Scores:
    scores: Scores = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for title, build in NETWORKS.items():
        seconds = dict.fromkeys(methods, 0.0)
        for seed in range(seeds):
            simulation = build(seed=seed)
            truth, table, lags = simulation.truth(), simulation.table(max(sizes)), len(simulation.network.weights) - 1
            for size in sizes:
                for name, method in methods.items():
                    started = time.process_time()
                    found = method(table.slice(0, size), lags)
                    seconds[name] += time.process_time() - started
                    scores[title][name][size].append(f1_of_all_edges(found, truth))
                    if truth.hidden:
                        subtitle = f"{title.partition(':')[0]}: only edges between channels"
                        scores[subtitle][name][size].append(f1_between_channels(found, truth))
        print(f"{title}. CPU seconds:", ", ".join(f"{name} {s:.1f}" for name, s in seconds.items()), file=sys.stderr)
    return scores


def print_tables(scores: Scores, sizes: list[int], seeds: int) -> None:
    print(f"Mean F1 over {seeds} networks of each kind. The peers are told the true longest lag.\n")
    for name, peer in PEERS.items():
        print(f"- {name}: {peer.__doc__}")
    for title, by_method in scores.items():
        print(f"\n### {title}\n\n| samples | {' | '.join(by_method)} |\n|--:|{'--:|' * len(by_method)}")
        for size in sizes:
            print(f"| {size:,} | {' | '.join(f'{fmean(by_size[size]):.2f}' for by_size in by_method.values())} |")


def draw(scores: Scores, sizes: list[int], path: Path) -> None:
    figure = Figure(figsize=(12, 6.6), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    for panel, (title, by_method) in zip(panels.T.flat, _in_columns(scores), strict=True):
        for k, (name, by_size) in enumerate(by_method.items()):
            style = {"linestyle": "--" if name in PEERS else "-", "marker": "osD^vxP*"[k % 8], "markersize": 5}
            emphasis = {"linewidth": 3, "zorder": 3} if k == 0 else {"linewidth": 1.3}
            panel.plot(sizes, [fmean(by_size[size]) for size in sizes], label=name, **style, **emphasis)
        panel.set(xscale="log", ylim=(0, 1.04))
        panel.set_title(title, fontsize=10)
        panel.set_xticks(sizes, [f"{size:,}" for size in sizes])
        panel.minorticks_off()
        panel.grid(alpha=0.3)
    figure.supxlabel("samples")
    figure.supylabel("F1")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=8, frameon=False)
    figure.savefig(path, dpi=110)


def _in_columns(scores: Scores) -> list[tuple[str, dict[str, dict[int, list[float]]]]]:
    """Networks with two scores first, so that each fills a column."""
    kinds = [title.partition(":")[0] for title in scores]
    return sorted(scores.items(), key=lambda item: -kinds.count(item[0].partition(":")[0]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, nargs="+", default=[300, 1000, 3000, 10000])
    parser.add_argument("--seeds", type=int, default=3, help="networks of each kind")
    parser.add_argument("--picture", type=Path, default=Path(__file__).parent.parent / "docs" / "accuracy.png")
    options = parser.parse_args()
    resolvers = {name: partial(resolve, name) for name in RESOLVERS}
    with threadpool_limits(1):
        scores = measure(resolvers | PEERS, options.samples, options.seeds)
    print_tables(scores, options.samples, options.seeds)
    draw(scores, options.samples, options.picture)


if __name__ == "__main__":
    main()
