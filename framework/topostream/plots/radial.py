"""Draws a radial network as a tree, in the manner of a feeder's one-line diagram."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes

from topostream.plots.canvas import axes, label, legend, points_a_unit, title
from topostream.plots.symbols import Scene, Stroke, draw_edges, draw_nodes
from topostream.views.phrases import is_sure
from topostream.views.tree_layout import TreeLayout, arrange_tree

ROW_POINTS = 12
MAX_INCHES = 150
"""Of either side of the sheet. A larger tree is drawn smaller."""
FONT, NODE, LETTER = 0.7, 0.58, 0.45
"""The sizes of a name, of a symbol and of a letter's width, in rows."""
BRANCH_WIDTH = 2.4
MARGIN = 2
"""In rows."""


def draw_radial(scene: Scene, roots: Sequence[str], ax: Axes | None) -> Axes:
    """Draw the scene as trees that hang from ``roots``, and return the axes."""
    topology, names = scene.topology, scene.names()
    skeleton: nx.Graph[str] = nx.empty_graph(scene.ids)
    skeleton.add_edges_from((edge.source, edge.target) for edge in topology.edges)
    junctions = {*topology.hidden, *scene.model_only}
    name_room = 1 + LETTER * max((len(name) for node, name in names.items() if node not in junctions), default=0)
    further = [(edge.source, edge.target) for stroke in scene.strokes for edge in stroke.edges]
    layout = arrange_tree(skeleton, roots, junctions, name_room, further)
    ax = _frame(ax, layout, name_room)
    row = min(points_a_unit(ax), ROW_POINTS)
    edge_keys = draw_edges(ax, list(map(_even, scene.strokes)), layout.route, NODE * row, weight=0.045 * row)
    keys = draw_nodes(ax, scene, layout.points, NODE * row) + edge_keys
    _write_names(ax, scene, layout, roots, row)
    title(ax, scene.heading, topology.trust)
    legend(ax, *zip(*keys, strict=True))
    return ax


def _even(stroke: Stroke) -> Stroke:
    """Branches share their stretches of line, and the weakest is often the main cable, so all get one width."""
    if stroke.width:
        return stroke
    return replace(stroke, width=BRANCH_WIDTH, meaning=f"{sum(map(is_sure, stroke.edges)):,} sure")


def _frame(ax: Axes | None, layout: TreeLayout, name_room: float) -> Axes:
    points = np.array(list(layout.points.values()))
    low, high = points.min(axis=0) - MARGIN, points.max(axis=0) + np.array([name_room, MARGIN])
    width, height = (high - low) * min(ROW_POINTS / 72, MAX_INCHES / (high - low).max())
    ax = axes(ax, max(width, 4) + 2, height + 1)  # The legend and the title take the rest.
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", anchor="NW")
    ax.set_axis_off()
    return ax


def _write_names(ax: Axes, scene: Scene, layout: TreeLayout, roots: Sequence[str], row: float) -> None:
    """A meter's name stands to its right, a root's above it, and only the number of a junction above its edge."""
    nodes, lettering = {node.id: node for node in scene.topology.nodes}, scene.lettering()
    parents = set(layout.parents.values())
    for node, name in scene.names().items():
        (x, y), text = layout.points[node], name
        where: dict[str, Any] = {"x": x + 0.6, "y": y, "va": "center_baseline", "size": FONT * row}
        if node in parents and node not in layout.parents:
            where |= {"x": x - 0.4, "y": y + 0.6, "va": "bottom", "fontweight": "bold"}
            if node in roots:
                transformer = nodes[node].transformer or node
                text += " (root)" if transformer == node else f" (transformer {label(transformer)})"
        elif node in parents and (node not in nodes or nodes[node].hidden):
            where |= {"x": x - 0.4, "y": y + 0.1, "ha": "right", "va": "bottom", "size": 0.45 * row}
            text = re.sub(r"^\D+(?=\d+$)", "", name) if node in nodes else ""
        if text:
            # The frame has room for the names, and measuring a thousand of them for the layout takes seconds.
            ax.text(s=text, in_layout=False, **where | lettering[node])
