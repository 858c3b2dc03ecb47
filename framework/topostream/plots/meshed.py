"""Draws a network that may have loops, with its impedances and the terminals that reach no node."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from topostream.core.arrays import RealArray
from topostream.core.topology import Topology
from topostream.plots.canvas import LINE, MUTED, axes, points_a_unit, title
from topostream.plots.labels import place
from topostream.plots.symbols import Scene, Symbol, draw_edges, draw_nodes
from topostream.views.layout import Positions, arrange
from topostream.views.phrases import impedance_text

LETTER_WIDTH = 0.64
"""As a share of the font's size."""
STUB_LENGTH = 1.9
"""In the sizes of a node."""
STUB_ENDS = {
    "outside": (Symbol("lines that lead outside, and how many", "s", "white", LINE, 0.06, 0.8),),
    "generator": (Symbol("", "o", "white", LINE, 0.06, 0.9), Symbol("generator", "$G$", MUTED, "none", 0, 0.5)),
}
KEYS_AN_INCH = 0.55
_HEADINGS = np.exp(2j * np.pi * (np.arange(24) / 24 + 0.25))


def draw_meshed(scene: Scene, positions: Positions | None, ax: Axes | None) -> Axes:
    """Draw the scene with its nodes spread over the page, and return the axes."""
    topology = scene.topology
    skeleton: nx.Graph[str] = nx.empty_graph(scene.ids)
    skeleton.add_edges_from((edge.source, edge.target) for stroke in scene.strokes for edge in stroke.edges)
    points = arrange(skeleton, positions)
    ax = _frame(ax, np.array(list(points.values()) or [np.zeros(2)]), roomy=bool(topology.terminals))
    size, scale = float(np.interp(len(skeleton), [15, 60, 300], [13, 10, 7.5])), points_a_unit(ax)
    edge_keys = draw_edges(ax, scene.strokes, lambda *ends: np.array([points[end] for end in ends]), size)
    keys = draw_nodes(ax, scene, points, size) + edge_keys
    stubs = _stubs(topology, skeleton, points, STUB_LENGTH * size / scale)
    keys += _draw_stubs(ax, topology, stubs, points, size)
    _write_impedances(ax, topology, points, size, scale)
    lines = [(points[a], points[b]) for a, b in skeleton.edges]
    lines += [(points[node], tip + (tip - points[node]) / 4) for (node, _), tip in stubs.items()]
    _write_names(ax, scene, points, np.array(lines), size, scale)
    title(ax, scene.heading, topology.trust)
    if keys:
        below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 1.2}
        rows = -(-len(keys) // max(int(KEYS_AN_INCH * ax.bbox.width / ax.figure.dpi), 3))
        handles, meanings = zip(*keys, strict=True)
        ax.legend(handles, meanings, ncols=-(-len(keys) // rows), frameon=False, fontsize=9, labelcolor=MUTED, **below)
    return ax


def _frame(ax: Axes | None, points: RealArray, *, roomy: bool) -> Axes:
    """Bare axes around the points, on a sheet with the same room for each node however many there are."""
    low, high = points.min(axis=0), points.max(axis=0)
    margin = ((high - low).max() or 1.0) * (0.35 if roomy else 0.25) / np.sqrt(len(points))
    width, height = high - low + 2 * margin
    aspect, area = np.clip(width / height, 0.6, 3), max(28, 0.75 * len(points) + 22) * (1.7 if roomy else 1)
    ax = axes(ax, np.sqrt(area * aspect) + 0.8, np.sqrt(area / aspect) + 0.9)
    ax.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin), aspect="equal")
    ax.set_axis_off()
    return ax


def _stubs(
    topology: Topology, skeleton: "nx.Graph[str]", points: Mapping[str, RealArray], length: float
) -> dict[tuple[str, str], RealArray]:
    """The tip of a short line for each site and kind of far end. It points away from the site's other lines."""
    tips: dict[tuple[str, str], RealArray] = {}
    for node, kind in dict.fromkeys((terminal.node, terminal.leads_to) for terminal in topology.terminals):
        if kind in STUB_ENDS and node in points:
            taken = [*(points[other] for other in skeleton[node]), *(tips[k] for k in tips if k[0] == node)]
            angles = np.array([np.angle(complex(*(point - points[node]))) for point in taken])
            heading = _HEADINGS[np.cos(np.angle(_HEADINGS)[:, None] - angles).max(axis=1, initial=-1).argmin()]
            tips[node, kind] = points[node] + length * np.array([heading.real, heading.imag])
    return tips


def _draw_stubs(
    ax: Axes,
    topology: Topology,
    stubs: Mapping[tuple[str, str], RealArray],
    points: Mapping[str, RealArray],
    size: float,
) -> list[tuple[Any, str]]:
    counts, keys = Counter((terminal.node, terminal.leads_to) for terminal in topology.terminals), []
    for kind, layers in STUB_ENDS.items():
        if tips := {node: tip for (node, its), tip in stubs.items() if its == kind}:
            lines = [np.array([points[node], tip]) for node, tip in tips.items()]
            ax.add_collection(LineCollection(lines, color=LINE, linewidth=0.8, clip_on=False), autolim=False)
            for layer in layers:
                ax.plot(*np.transpose(list(tips.values())), zorder=3, clip_on=False, **layer.look(size))
            keys.append((tuple(Line2D([], [], **layer.look(12)) for layer in layers), layers[-1].meaning))
    for (node, kind), (x, y) in stubs.items():
        if kind == "outside":
            ax.text(x, y, str(counts[node, kind]), ha="center", va="center_baseline", size=0.6 * size, color=MUTED)
    return keys


def _write_impedances(ax: Axes, topology: Topology, points: Mapping[str, RealArray], size: float, scale: float) -> None:
    """Write the impedance, and the number of parallel circuits, along each edge that has room for them."""
    font, circuits = 2.5 + 0.4 * size, Counter((each.node, each.far_node) for each in topology.terminals)
    written = np.empty(0, complex)  # Points along the texts so far.
    for edge in topology.edges:
        parallel = max(circuits[edge.source, edge.target], circuits[edge.target, edge.source])
        lines = [line for line in (f"{parallel} circuits" * (parallel > 1), impedance_text(edge)) if line]
        start, end = sorted((points[edge.source], points[edge.target]), key=tuple)
        along = complex(*(end - start))
        length = LETTER_WIDTH * font * max(map(len, lines), default=0)
        if not lines or scale * abs(along) < length + size:
            continue
        covered = scale * complex(*(start + end) / 2) + np.arange(-length / 2, length / 2, font) * along / abs(along)
        if np.abs(covered[:, None] - written).min(initial=np.inf) > 1.5 * font:
            written, aside = np.append(written, covered), 3j * along / abs(along)
            ax.annotate(
                "\n".join(lines),
                tuple((start + end) / 2),
                xytext=(aside.real, aside.imag),
                textcoords="offset points",
                rotation=np.angle(along, deg=True),
                rotation_mode="anchor",
                ha="center",
                va="bottom",
                fontsize=font,
                color=MUTED,
            )


def _write_names(
    ax: Axes, scene: Scene, points: Mapping[str, RealArray], lines: RealArray, size: float, scale: float
) -> None:
    font, names, lettering = 3.5 + size / 2, scene.names(), scene.lettering()
    offsets = place(
        scale * np.array([points[node] for node in names]).reshape(-1, 2),
        font * np.array([(LETTER_WIDTH * len(name), 1.1) for name in names.values()]).reshape(-1, 2),
        scale * lines.reshape(-1, 2, 2),
        clearance=size * 0.75,
    )
    for (node, name), offset in zip(names.items(), offsets, strict=True):
        ax.annotate(
            name,
            tuple(points[node]),
            xytext=tuple(offset),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=font,
            bbox={"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.75},
            zorder=2.5,
            **lettering[node],
        )
