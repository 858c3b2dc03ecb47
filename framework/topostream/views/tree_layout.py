"""Where the nodes of a radial network go: each meter on a row of its own, and each main branch in a column."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from topostream.core.arrays import RealArray
from topostream.core.topology import Topology
from topostream.views.layout import pack

INDENT = 2.2
"""From a node to its children, in rows."""
BUSBAR_DROP = 2
"""From the root's row to the first row of the columns."""
GAP = 2
"""Between trees, in rows."""
MAX_STEPS = 14
"""A branch that is deeper than this has its main cable drawn straight down, or the page would be a thin diagonal."""
TRUNK_GAP = 0.6
"""The further room before each node of such a cable, in rows, so that a dotted stretch of it shows."""
MIN_COLUMN_ROWS = 4
"""A smaller branch of the root hangs under it, and is not worth a column."""


@dataclass
class TreeLayout:
    """The points of a forest, in rows, with y upwards. An edge runs down from the parent and then across."""

    points: dict[str, RealArray] = field(default_factory=dict)
    parents: dict[str, str] = field(default_factory=dict)
    column_heads: set[str] = field(default_factory=set)
    """The nodes whose edge runs across from the root and then down, like a feeder from a busbar."""

    def route(self, source: str, target: str) -> RealArray:
        """The corners of an edge's line. One that closes a loop is straight."""
        if self.parents.get(source) == target:
            return self.route(target, source)[::-1]
        start, end = self.points[source], self.points[target]
        if self.parents.get(target) != source:
            return np.array([start, end])
        return np.array([start, (end[0], start[1]) if target in self.column_heads else (start[0], end[1]), end])


def roots_of(topology: Topology) -> list[str] | None:
    """The known roots of a result that its resolver calls radial, which may be none; None for any other result."""
    ids, root = {node.id for node in topology.nodes}, topology.method.get("root")
    named = topology.method.get("roots", [root])
    # Another resolver may use these keys for something else, such as the roots of a polynomial.
    is_radial = isinstance(named, list | tuple) and all(isinstance(each, str) for each in named)
    return [each for each in named if each in ids] if is_radial else None


def arrange_tree(
    graph: "nx.Graph[str]",
    roots: Sequence[str],
    junctions: set[str],
    name_room: float,
    further: Iterable[tuple[str, str]] = (),
) -> TreeLayout:
    """The layout of a graph as a forest.

    Args:
        graph: The nodes, and the edges that shape the trees.
        roots: The nodes that trees hang from. A tree that has none of them hangs from its centre.
        junctions: The nodes that need no row of their own, having no name beside them.
        name_room: The width to leave for a name, in rows.
        further: Edges that only serve to hang nodes that have no other.
    """
    layout, shapes = TreeLayout(), []
    children = _spanning_forest(graph, roots, further)
    layout.parents = {child: parent for parent, its in children.items() for child in its}
    rows: dict[str, int] = {}
    for node in reversed(children):
        children[node].sort(key=rows.__getitem__)
        rows[node] = sum(rows[child] for child in children[node]) + (node not in junctions or not children[node])
    tops = [node for node in children if node not in layout.parents]
    for root in (top for top in tops if children[top]):
        heads = [child for child in children[root] if rows[child] >= MIN_COLUMN_ROWS]
        heads = sorted(heads, key=list(graph).index) if len(heads) > 1 else []
        under = children | {root: [child for child in children[root] if child not in heads]}
        points = _column(root, under, junctions - {root} if heads else junctions)
        for head in heads:
            left = max(x for x, _ in points.values()) + (name_room + INDENT if len(points) > 1 else INDENT)
            points |= {n: (left + x, y - BUSBAR_DROP) for n, (x, y) in _column(head, children, junctions).items()}
        layout.column_heads.update(heads)
        shapes.append(points)
    if alone := [top for top in tops if not children[top]]:
        shapes.append({node: (0.0, -float(row)) for row, node in enumerate(alone)})
    corners = [np.array(list(points.values())) for points in shapes]
    # A last, unused point claims the room for the names and the gap.
    padded = [np.vstack([each, (each[:, 0].max() + name_room + GAP, each[:, 1].min() - GAP)]) for each in corners]
    for points, packed in zip(shapes, pack(padded) if padded else (), strict=True):
        layout.points.update(zip(points, packed, strict=False))
    return layout


def _spanning_forest(
    graph: "nx.Graph[str]", roots: Sequence[str], further: Iterable[tuple[str, str]]
) -> dict[str, list[str]]:
    """Each node's children. A parent comes before its children."""
    children: dict[str, list[str]] = {}

    def grow(start: Iterable[str], edges: "nx.Graph[str]") -> None:
        waiting = deque(start)
        while waiting:
            for other in edges[node := waiting.popleft()]:
                if other not in children:
                    children[node].append(other)
                    children[other] = []
                    waiting.append(other)

    for node in (*roots, *graph):
        if node not in children and graph[node]:
            root = node if node in roots else _centre(graph, node)
            children[root] = []
            grow([root], graph)
    whole = nx.compose(graph, nx.Graph(list(further)))
    grow(list(children), whole)
    for node in graph:
        if node not in children:
            children[node] = []
            grow([node], whole)
    return children


def _centre(graph: "nx.Graph[str]", node: str) -> str:
    """The middle of the longest path in the node's tree."""
    end = list(nx.single_source_shortest_path_length(graph, node))[-1]
    longest: list[str] = nx.shortest_path(graph, end, list(nx.single_source_shortest_path_length(graph, end))[-1])
    return longest[len(longest) // 2]


def _column(top: str, children: dict[str, list[str]], junctions: set[str]) -> dict[str, tuple[float, float]]:
    """A branch, indented like a list of folders. A junction shares the row of its first child."""
    points = _indented(top, children, junctions, straight=False)
    is_deep = max(x for x, _ in points.values()) > INDENT * MAX_STEPS
    return _indented(top, children, junctions, straight=True) if is_deep else points


def _indented(
    top: str, children: dict[str, list[str]], junctions: set[str], *, straight: bool
) -> dict[str, tuple[float, float]]:
    points, row, waiting = {}, 0.0, [(top, 0, False)]
    while waiting:
        node, depth, on_trunk = waiting.pop()
        row += TRUNK_GAP * on_trunk
        points[node], below = (INDENT * depth, -row), children[node]
        has_row = node not in junctions or not below
        row += has_row
        trunk = below[-1] if straight and below and children[below[-1]] and (has_row or len(below) > 1) else None
        waiting += [(child, depth + (child != trunk), child == trunk) for child in reversed(below)]
    return points
