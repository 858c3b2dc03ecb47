"""Drawings of the graph."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from topostream.core.arrays import RealArray
from topostream.core.comparison import Pairs
from topostream.core.errors import InputError
from topostream.core.topology import Edge, Node, Topology
from topostream.network_files.network_model import Model, compare
from topostream.plots.canvas import BLUE, GREEN, INK, LINE, MUTED, ORANGE, RED, Sheet, axes, figure_of, label, title
from topostream.plots.labels import place
from topostream.views.layout import Positions, arrange

CHANNEL: dict[str, Any] = {"marker": "o", "markerfacecolor": BLUE, "markeredgecolor": "white", "markeredgewidth": 1}
HIDDEN: dict[str, Any] = {"marker": "D", "markerfacecolor": "white", "markeredgecolor": ORANGE, "markeredgewidth": 2}
ARROWHEADS = {"forward": "-|>", "backward": "<|-", "both": "<|-|>"}


@dataclass(frozen=True)
class Stroke:
    """Edges that are drawn alike. Dashes tell strokes apart where colour cannot."""

    edges: Sequence[Edge]
    colour: str = LINE
    dashes: Any = "solid"
    meaning: str | None = None
    width: float | None = None
    """None draws each edge as wide as it is strong."""


def graph(topology: Topology, *, positions: Positions | None = None, ax: Axes | None = None) -> Figure:
    """The network: wider edges are stronger, arrows show known directions, and hidden nodes are hollow diamonds.

    ``positions`` gives ``(x, y)`` for any of the nodes.
    """
    return _draw(topology.nodes, [Stroke(topology.edges)], str(topology), positions, ax)


def comparison(
    topology: Topology, model: "Model | None" = None, *, positions: Positions | None = None, ax: Axes | None = None
) -> Figure:
    """The graph over a known model: which edges agree, are missing, or are unexpected.

    ``model`` is whatever `topostream.compare` takes; without it, the topology's own ``comparison`` is drawn.
    """
    found = topology.comparison if model is None else compare(topology, model)
    if found is None:
        raise InputError("There is nothing to compare with; give a model, such as a file of edges.")

    def stroke(pairs: Pairs, meaning: str, colour: str, dashes: Any, width: float) -> Stroke:
        return Stroke([Edge(*pair, 0.0) for pair in pairs], colour, dashes, f"{len(pairs):,} {meaning}", width)

    strokes = [
        stroke(found.agreed, "agreed", LINE, "solid", 1.2),
        stroke(found.missing, "missing", RED, (0, (3, 1.6)), 2.6),
        stroke(found.unexpected, "unexpected", GREEN, (0, (1, 1)), 3.4),
    ]
    nodes = [*topology.nodes, *(Node(name, hidden=True) for name in found.unmatched)]
    return _draw(nodes, strokes, f"Against the known model: F1 {found.f1:.2f}", positions, ax)


def _draw(
    nodes: Sequence[Node], strokes: Sequence[Stroke], heading: str, positions: Positions | None, ax: Axes | None
) -> Figure:
    skeleton: nx.Graph[str] = nx.empty_graph([node.id for node in nodes])
    skeleton.add_edges_from((edge.source, edge.target) for stroke in strokes for edge in stroke.edges)
    points = arrange(skeleton, positions)
    ax = _frame(ax, np.array(list(points.values()) or [np.zeros(2)]))
    size = float(np.interp(len(nodes), [15, 60, 300], [13, 10, 7.5]))
    for stroke in strokes:
        _draw_edges(ax, stroke, points, size)
    for hidden, look in ((False, CHANNEL), (True, HIDDEN)):
        if where := [points[node.id] for node in nodes if node.hidden == hidden]:
            across = size * (0.9 if hidden else 1)
            ax.plot(*np.transpose(where), linestyle="none", markersize=across, zorder=3, clip_on=False, **look)
    _write_names(ax, nodes, skeleton, points, size)
    title(ax, heading)
    if nodes:
        keys = _legend(nodes, strokes)
        below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 1.2}
        ax.legend(handles=keys, ncols=len(keys), frameon=False, fontsize=9, labelcolor=MUTED, **below)
    return figure_of(ax)


def _frame(ax: Axes | None, points: RealArray) -> Axes:
    """Bare axes around the points, on a sheet with the same room for each node however many there are."""
    low, high = points.min(axis=0), points.max(axis=0)
    margin = ((high - low).max() or 1.0) * 0.25 / np.sqrt(len(points))
    width, height = high - low + 2 * margin
    aspect, area = np.clip(width / height, 0.6, 3), max(28, 0.75 * len(points) + 22)
    ax = axes(ax, np.sqrt(area * aspect) + 0.8, np.sqrt(area / aspect) + 0.9)
    ax.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin), aspect="equal")
    ax.set_axis_off()
    return ax


def _width(strength: float) -> float:
    return 0.6 + 4 * strength


def _draw_edges(ax: Axes, stroke: Stroke, points: dict[str, RealArray], size: float) -> None:
    look: dict[str, Any] = {"color": stroke.colour, "linestyle": stroke.dashes, "zorder": 2}
    lines, widths = [], []
    for edge in stroke.edges:
        ends, width = (points[edge.source], points[edge.target]), stroke.width or _width(edge.strength)
        if head := ARROWHEADS.get(edge.direction):
            clear: dict[str, Any] = {"shrinkA": size * 0.6, "shrinkB": size * 0.6, "joinstyle": "miter"}
            start, end = map(tuple, ends)
            ax.add_artist(
                FancyArrowPatch(start, end, arrowstyle=head, mutation_scale=size, linewidth=width, **clear, **look)
            )
        else:
            lines.append(np.array(ends))
            widths.append(width)
    ax.add_collection(LineCollection(lines, linewidths=widths, **look), autolim=False)


def _write_names(
    ax: Axes, nodes: Sequence[Node], skeleton: "nx.Graph[str]", points: dict[str, RealArray], size: float
) -> None:
    font, names = 3.5 + size / 2, [label(node.id) for node in nodes]
    # Typographic points to a unit of the layout; the title and legend take about a tenth of the room.
    room = ax.figure.bbox if isinstance(ax.figure, Sheet) else ax.bbox
    scale = 0.9 * 72 / ax.figure.dpi * np.divide(room.size, ax.viewLim.size).min()
    offsets = place(
        scale * np.array([points[node.id] for node in nodes]).reshape(-1, 2),
        font * np.array([(0.64 * len(name), 1.1) for name in names]).reshape(-1, 2),
        scale * np.array([(points[source], points[target]) for source, target in skeleton.edges]).reshape(-1, 2, 2),
        clearance=size * 0.75,
    )
    for node, name, offset in zip(nodes, names, offsets, strict=True):
        ax.annotate(
            name,
            tuple(points[node.id]),
            xytext=tuple(offset),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=font,
            color=ORANGE if node.hidden else INK,
            fontstyle="italic" if node.hidden else "normal",
            bbox={"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.75},
            zorder=2.5,
        )


def _legend(nodes: Sequence[Node], strokes: Sequence[Stroke]) -> list[Line2D]:
    keys = [Line2D([], [], linestyle="none", markersize=9, label="channel", **CHANNEL)]
    if any(node.hidden for node in nodes):
        keys.append(Line2D([], [], linestyle="none", markersize=7, label="hidden node", **HIDDEN))
    for stroke in strokes:
        if stroke.meaning:
            keys.append(Line2D([], [], color=stroke.colour, ls=stroke.dashes, lw=stroke.width, label=stroke.meaning))
        elif stroke.edges:
            strengths = [round(edge.strength, 2) for edge in stroke.edges]
            for strength in sorted({min(strengths), max(strengths)}):
                keys.append(Line2D([], [], color=LINE, linewidth=_width(strength), label=f"strength {strength:.2f}"))
    return keys
