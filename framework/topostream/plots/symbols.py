"""How nodes and edges look. A shape or a dash carries each meaning, and colour only repeats it."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from topostream.core.arrays import RealArray
from topostream.core.topology import Edge, Node, Topology
from topostream.plots.canvas import BLUE, GREEN, INK, LINE, MUTED, ORANGE, PURPLE, RED, label
from topostream.views.phrases import NodeNames, is_sure, measured_noun

ARROWHEADS = {"forward": "-|>", "backward": "<|-", "both": "<|-|>"}
DOTTED = (0, (1, 1.2))
"""Kept for what is doubtful."""
PHASE_SHAPES = (("o", BLUE, 1.0), ("s", GREEN, 0.9), ("*", PURPLE, 1.55), ("v", INK, 1.1), ("p", RED, 1.1))


@dataclass(frozen=True)
class Stroke:
    """Edges that are drawn alike, but that the doubtful among them are dotted."""

    edges: Sequence[Edge]
    colour: str = LINE
    dashes: Any = "solid"
    meaning: str | None = None
    width: float | None = None
    """None draws each edge as wide as it is strong."""


@dataclass(frozen=True)
class Symbol:
    """The mark of some nodes."""

    meaning: str
    marker: str
    face: str
    rim: str = "white"
    rim_width: float = 0.08
    """As a share of the size."""
    size: float = 1.0

    def look(self, size: float) -> dict[str, Any]:
        """The properties of a Matplotlib line that is made of such marks, where an ordinary one is ``size`` across."""
        rim = {"markeredgecolor": self.rim, "markeredgewidth": self.rim_width * size}
        return {"linestyle": "none", "marker": self.marker, "markersize": self.size * size, "mfc": self.face} | rim


HIDDEN = Symbol("hidden node", "D", "white", ORANGE, 0.16, 0.9)
DOUBTFUL = Symbol("doubtful hidden node", "$?$", ORANGE, "none", 0, 0.75)
DOUBTFUL_FRAME = Symbol("", "D", "white", ORANGE, 0.05, 1.05)
MODEL_ONLY = Symbol("in the model only", "o", "white", LINE, 0.08, 0.5)


@dataclass(frozen=True)
class Scene:
    """Everything that one drawing of a network shows."""

    topology: Topology
    strokes: Sequence[Stroke]
    heading: str
    model_only: Sequence[str] = ()
    """The nodes of a model that the result lacks."""
    objections: Mapping[str, str] = field(default_factory=dict)
    """What is written after the names of the nodes that disagree with the records."""

    @property
    def ids(self) -> list[str]:
        return [*(node.id for node in self.topology.nodes), *self.model_only]

    def names(self) -> dict[str, str]:
        """The text beside each node."""
        called = NodeNames(self.topology.nodes)
        return {node: label(called[node]) + self.objections.get(node, "") for node in self.ids}

    def lettering(self) -> dict[str, dict[str, Any]]:
        """The style of each node's name."""
        styles: dict[str, dict[str, Any]] = {node: {"color": MUTED} for node in self.model_only}
        for node in self.topology.nodes:
            styles[node.id] = {"color": ORANGE, "fontstyle": "italic"} if node.hidden else {"color": INK}
        return styles | {node: {"color": RED, "fontweight": "bold"} for node in self.objections}


def draw_nodes(ax: Axes, scene: Scene, points: Mapping[str, RealArray], size: float) -> list[tuple[Any, str]]:
    """Draw every node's symbol, and return the legend's keys with their meanings."""
    groups = defaultdict(list)
    measured = _measured_symbols(scene.topology)
    for node in scene.topology.nodes:
        groups[_hidden_symbol(node) if node.hidden else measured[node.phase]].append(points[node.id])
    groups[MODEL_ONLY] = [points[node] for node in scene.model_only]
    keys = []
    for symbol in (*measured.values(), HIDDEN, DOUBTFUL, MODEL_ONLY):
        if where := groups[symbol]:
            layers = (DOUBTFUL_FRAME, symbol) if symbol is DOUBTFUL else (symbol,)
            for layer in layers:
                ax.plot(*np.transpose(where), zorder=3, clip_on=False, **layer.look(size))
            keys.append((tuple(Line2D([], [], **layer.look(9)) for layer in layers), symbol.meaning))
    return keys


def _hidden_symbol(node: Node) -> Symbol:
    return HIDDEN if is_sure(node) else DOUBTFUL


def _measured_symbols(topology: Topology) -> dict[str | None, Symbol]:
    """The symbol of the measured nodes of each phase, and under None of those with no phase."""
    phases = sorted({node.phase for node in topology.nodes if node.phase and not node.hidden})
    symbols: dict[str | None, Symbol] = {
        phase: Symbol(f"phase {label(phase)}", marker, colour, size=size)
        for phase, (marker, colour, size) in zip(phases, cycle(PHASE_SHAPES))
    }
    plain = Symbol("phase not known", "X", MUTED) if phases else Symbol(measured_noun(topology), "o", BLUE)
    return symbols | {None: plain}


def draw_edges(
    ax: Axes, strokes: Sequence[Stroke], route: Callable[[str, str], RealArray], size: float, weight: float = 1.0
) -> list[tuple[Any, str]]:
    """Draw the edges along their ``route``, ``weight`` times as wide as usual, and return the legend's keys."""
    keys: list[tuple[Any, str]] = []

    def key(meaning: str, colour: str, dashes: Any, width: float) -> None:
        keys.append((Line2D([], [], color=colour, linestyle=dashes, linewidth=weight * width), meaning))

    for stroke in strokes:
        for dashes, sure in ((stroke.dashes, True), (DOTTED, False)):
            if edges := [edge for edge in stroke.edges if is_sure(edge) == sure]:
                widths = [weight * (stroke.width or _width(edge.strength)) for edge in edges]
                _draw_lines(ax, edges, widths, route, size, {"color": stroke.colour, "linestyle": dashes, "zorder": 2})
        if stroke.meaning:
            key(stroke.meaning, stroke.colour, stroke.dashes, stroke.width or 1)
        elif strengths := [round(edge.strength, 2) for edge in stroke.edges]:
            for strength in sorted({min(strengths), max(strengths)}):
                key(f"strength {strength:.2f}", LINE, "solid", _width(strength))
    if doubtful := sum(not is_sure(edge) for stroke in strokes for edge in stroke.edges):
        key(f"{doubtful:,} doubtful", LINE, DOTTED, 2.4)
    return keys


def _width(strength: float) -> float:
    return 0.6 + 4 * strength


def _draw_lines(
    ax: Axes,
    edges: Sequence[Edge],
    widths: Sequence[float],
    route: Callable[[str, str], RealArray],
    size: float,
    look: dict[str, Any],
) -> None:
    lines, line_widths = [], []
    for edge, width in zip(edges, widths, strict=True):
        corners = route(edge.source, edge.target)
        if (head := ARROWHEADS.get(edge.direction)) and len(corners) == 2:
            clear: dict[str, Any] = {"shrinkA": size * 0.6, "shrinkB": size * 0.6, "joinstyle": "miter"}
            start, end = map(tuple, corners)
            ax.add_artist(
                FancyArrowPatch(start, end, arrowstyle=head, mutation_scale=size, linewidth=width, **clear, **look)
            )
        else:
            lines.append(corners)
            line_widths.append(width)
    ax.add_collection(LineCollection(lines, linewidths=line_widths, **look), autolim=False)
