"""``topostream demo``: a simulated network goes through the engine, and the estimate is shown beside the truth."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

if TYPE_CHECKING:
    from topostream.core.comparison import Comparison
    from topostream.core.topology import Topology

CHECKPOINTS = (200, 1_000, 10_000)
"""The rows after which the graph is solved."""
SPEED = 3
TRIP_SECONDS = 40
"""By the clock on the wall."""


def register(app: typer.Typer) -> None:
    app.command()(demo)


def demo(
    serve: Annotated[bool, Option("--serve", help="Show the dashboard on a grid in which a line trips.")] = False,
    port: Annotated[int, Option(min=0, max=65535, help="With --serve: the Arrow Flight port.")] = 8815,
    http_port: Annotated[int, Option(min=0, max=65535, help="With --serve: the dashboard's port.")] = 8816,
    seed: Annotated[int, Option(metavar="N", help="Try another network.")] = 0,
) -> None:
    """Recover a simulated network with hidden nodes, and show it beside the truth."""
    if serve:
        _serve_grid(seed, port, http_port)
    else:
        _recover_hubs(seed)


def _recover_hubs(seed: int) -> None:
    from topostream import Engine, compare, simulate
    from topostream.cli.terminal import console, warn

    simulation = simulate.autoregressive(16, hidden=2, seed=seed)
    truth, engine, topology, out = simulation.truth(), Engine(), None, console()
    out.print(
        f"A simulated network has {len(truth.nodes)} nodes and {len(truth.edges)} edges. The engine gets samples of "
        f"all but {' and '.join(truth.hidden)},\nand is not told that those exist.\n"
    )
    out.print("  samples  hidden nodes  right edges  missing  false    F1", style="bold")
    for batch in simulation.batches(CHECKPOINTS[-1], batch_rows=CHECKPOINTS[0]):
        engine.update(batch)
        if engine.samples in CHECKPOINTS:
            topology = engine.snapshot().solve(previous=topology)
            score = compare(topology, truth)
            out.print(
                f"{engine.samples:9,}{len(topology.hidden):14}{len(score.agreed):13}"
                f"{len(score.missing):9}{len(score.unexpected):7}{score.f1:6.2f}"
            )
    assert topology is not None
    _show_side_by_side(truth, topology, score)
    warn(topology)
    out.print("\nNext: `topostream learn YOUR.csv`, or `topostream demo --serve` to watch a line trip.")


def _show_side_by_side(truth: "Topology", topology: "Topology", comparison: "Comparison") -> None:
    from topostream.cli.terminal import PLAIN_ARROWS, console

    found, out = {edge.pair: edge for edge in topology.edges}, console()
    ids = {name: hidden for hidden, name in comparison.matched.items()}

    def row(true: str, source: str, target: str, verdict: str) -> None:
        estimate = strength = ""
        if edge := found.get(frozenset((source, target))):
            flipped = {"forward": "backward", "backward": "forward"} if edge.source != source else {}
            arrow = PLAIN_ARROWS[flipped.get(edge.direction, edge.direction)]
            estimate, strength = f"{source} {arrow} {target}", f"{edge.strength:.2f}"
        style = "red" if verdict else "cyan" if {source, target} & set(topology.hidden) else ""
        out.print(f"  {true:14}{estimate:20}{strength:10}{verdict}".rstrip(), style=style)

    out.print(f"\n  {'truth':14}{'estimate':20}strength", style="bold")
    for edge in truth.edges:
        source, target = (edge.target, edge.source) if edge.direction == "backward" else (edge.source, edge.target)
        ends = ids.get(source, source), ids.get(target, target)
        row(f"{source} -> {target}", *ends, verdict="" if frozenset(ends) in found else "missing")
    for source, target in comparison.unexpected:
        row("", source, target, verdict="false")
    out.print()
    for name in truth.hidden:
        out.print(f"The hidden node {name} was " + (f"found, as {ids[name]}." if name in ids else "not found."))


def _serve_grid(seed: int, port: int, http_port: int) -> None:
    from topostream import Recording, Settings, simulate
    from topostream.server import serve_recording

    grid = simulate.phasors(14, hidden=1, seed=seed)
    grid = grid.with_trip(round(TRIP_SECONDS * SPEED * grid.rate))
    assert grid.trip
    labels = {node.id: node.label for node in grid.truth().nodes}
    print(
        f"A simulated grid with 14 PMUs and one unmetered bus plays at {SPEED} times real time. "
        f"The line {labels[grid.trip.source]}-{labels[grid.trip.target]} opens after {TRIP_SECONDS} s. "
        "Ctrl-C ends it.",
        file=sys.stderr,
    )
    recording = Recording(grid.schema, grid.batches(batch_rows=30))
    serve_recording(recording, Settings(window="2min"), speed=SPEED, every="5s", port=port, http_port=http_port)
