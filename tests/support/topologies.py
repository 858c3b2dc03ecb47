"""Results to show and to write."""

from functools import cache
from itertools import pairwise

import topostream
from topostream import Edge, Node, Terminal, Topology, simulate

AWKWARD_NAMES = (
    "=1+1",
    "-12V rail",
    "$\\frac{1}$",
    "[red]x[/blue]",
    "\x1b[2Jclear",
    "<img src=x onerror=document.title='run'>",
    'a,"b"\nc',
    "_Zürich & 東京",
    "__proto__",
)

SMALL = Topology(
    (Node("a"), Node("b"), Node("c"), Node("alone"), Node("hidden-1", hidden=True, support=41.5, p_value=1e-9)),
    (
        Edge("b", "a", 0.5, 1e-30, "forward"),
        Edge("b", "c", 0.25, 0.002, "backward"),
        Edge("a", "hidden-1", 0.75, None, "both"),
        Edge("c", "hidden-1", 0.125),
    ),
    warnings=("The channel alone is constant.",),
    method={"order": 2, "reasons": ["Two lags fit best."]},
    samples=12_000,
    resolver="auto",
)


GRID = Topology(
    (
        *(Node(f"{bus}.va", label=bus, channels=(f"{bus}.va", f"{bus}.vm"), kv=345.0) for bus in ("Ash", "Elm", "Oak")),
        Node("hidden-1", hidden=True, confidence=0.7),
    ),
    (
        Edge("Ash.va", "Elm.va", 0.6, 0.0, "unknown", 0.9, "currents", 4.7301, 39.6491, 0.2942, 0.2942),
        Edge("Elm.va", "hidden-1", 0.4, 1e-9, "unknown", 0.899, "currents", 1.5, -27.8),
        Edge("Oak.va", "hidden-1", 0.3, 1e-4, "unknown", 0.95, "voltages"),
    ),
    terminals=(
        Terminal("Ash.i2", "Ash.va", "outside"),
        Terminal("Ash.i3", "Ash.va", "outside"),
        Terminal("Ash.i1", "Ash.va", "terminal", "Elm.va", "Elm.i1", 4.7301, 39.6491),
        Terminal("Elm.i1", "Elm.va", "terminal", "Ash.va", "Ash.i1", 4.7301, 39.6491, reversed=True),
        Terminal("Elm.i2", "Elm.va", "hidden", "hidden-1", None, 1.5, -27.8),
        Terminal("Elm.i3", "Elm.va", "generator"),
    ),
    trust="Two of the three lines are sure.",
    advice=("Record for longer.",),
    samples=900,
)


def feeder(poles):
    """Three phases behind one transformer. Each phase has ``poles`` junctions in a row, with two meters on each."""
    nodes, edges = [Node("hidden-0", hidden=True, transformer="T1")], []
    for phase in "P1", "P2", "P3":
        upstream = "hidden-0"
        for _ in range(poles):
            pole, *meters = f"hidden-{len(nodes)}", f"m{len(nodes) + 1}", f"m{len(nodes) + 2}"
            nodes += [Node(name, hidden=name == pole, phase=phase, transformer="T1") for name in (pole, *meters)]
            edges += [Edge(a, b, 0.5, resistance=0.02) for a, b in ((upstream, pole), *((pole, m) for m in meters))]
            upstream = pole
    return Topology(tuple(nodes), tuple(edges), method={"root": "hidden-0", "roots": ["hidden-0"]})


def chain(names):
    return Topology(tuple(map(Node, names)), tuple(Edge(a, b, 0.5) for a, b in pairwise(names)))


@cache
def learned(names=None):
    """A result with its spectrum and quality, from a small simulated building."""
    table = simulate.thermal(len(names) if names else 6).table(4000)
    return topostream.learn(table.rename_columns(["time", *names]) if names else table, resolver="real")
