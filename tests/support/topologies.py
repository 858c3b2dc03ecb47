"""Results to show and to write."""

from functools import cache
from itertools import pairwise

import topostream
from topostream import Edge, Node, Topology, simulate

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


def chain(names):
    return Topology(tuple(map(Node, names)), tuple(Edge(a, b, 0.5) for a, b in pairwise(names)))


@cache
def learned(names=None):
    """A result with its spectrum and quality, from a small simulated building."""
    table = simulate.thermal(len(names) if names else 6).table(4000)
    return topostream.learn(table.rename_columns(["time", *names]) if names else table, resolver="real")
