"""A stream's layout, which holds still from one update to the next and is the same for every viewer."""

import math
import threading
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from topostream.core.arrays import RealArray
from topostream.core.errors import InputError
from topostream.core.topology import Topology
from topostream.network_files.coordinates import read_coordinates
from topostream.server.dashboard.model import DrawnModel
from topostream.views.layout import ASPECT, arrange
from topostream.views.phrases import NodeNames
from topostream.views.tree_layout import arrange_tree, roots_of

Points = dict[str, RealArray]
Coordinates = dict[str, tuple[float, float]]

MARKED_CHANGES = 12
"""As in scripts/view.js."""
SHARE_OF_NEW_EDGES = 0.25
LONGEST_NEW_EDGE = 1.7
TREE_ROW = 0.3
"""The height of a tree's row, in the typical edges of other layouts."""
TREE_NAME_ROOM = 5
"""In rows."""
MAX_STRETCH = 5
"""A tall tree is widened to the shape of the screen, up to this factor, which keeps junctions near their meters."""


class Placed(NamedTuple):
    """Where a stream's nodes are drawn, in units of a typical edge's length and with y upwards."""

    positions: dict[str, list[float]]
    warnings: list[str]
    elbows: Sequence[tuple[str, str, str]] = ()
    """In a tree, each parent and child, and whether their edge first runs "down" or "across"."""


class StreamLayout:
    """The layout of one stream, which remembers where its nodes were."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._surveyed: Coordinates = {}
        self._anchored: Points = {}
        self._allowed_for: set[frozenset[str]] = set()
        self._buses: Points = {}

    def update(
        self,
        topology: Topology,
        history: Sequence[Mapping[str, Any]],
        coordinates: Path | None,
        model: DrawnModel | None = None,
    ) -> Placed:
        """A point for each node and each bus of the model. The coordinates file may have been edited meanwhile."""
        surveyed, warnings = _survey(topology, coordinates, model)
        graph: nx.Graph[str] = nx.empty_graph([node.id for node in topology.nodes])
        graph.add_edges_from((edge.source, edge.target) for edge in topology.edges)
        if not (surveyed or model) and topology.edges and (roots := roots_of(topology)) is not None:
            return _as_tree(graph, roots, set(topology.hidden), warnings)
        with self._lock:
            if model:
                points = self._on_model(graph, model, surveyed)
            else:
                points = self._by_itself(graph, topology, history, surveyed)
        return Placed(_rounded(points), [*warnings, *(model.warnings if model else ())])

    def _on_model(self, graph: "nx.Graph[str]", model: DrawnModel, surveyed: Coordinates) -> Points:
        """The model's lines alone place its buses, so that nothing that is learned moves them."""
        # Some formats give every bus the position (0, 0) where they know none.
        surveyed = surveyed or (dict(model.positions) if len(set(model.positions.values())) > 1 else {})
        if surveyed != self._surveyed or not self._buses.keys() >= set(model.graph):
            given = _scaled(surveyed) if surveyed else {}
            self._buses, self._surveyed = given | arrange(model.graph, given), surveyed
        covering = {hidden: self._buses[bus] for hidden, bus in model.stand_ins.items()}
        return arrange(nx.compose(graph, model.graph), self._buses | covering)

    def _by_itself(
        self, graph: "nx.Graph[str]", topology: Topology, history: Sequence[Mapping[str, Any]], surveyed: Coordinates
    ) -> Points:
        # An edge that was lately removed is still drawn, so its ends belong together.
        changed = [(change["source"], change.get("target", "")) for change in history[-MARKED_CHANGES:]]
        graph.add_edges_from(ends for ends in changed if all(map(graph.has_node, ends)))
        self._allowed_for.update(map(frozenset, changed))
        if not self._anchored or surveyed != self._surveyed or self._is_outgrown(topology):
            self._anchored = _scaled(surveyed) if surveyed else _facing(arrange(_linked(graph)), self._anchored)
            self._surveyed = surveyed
            self._allowed_for |= topology.pairs
        points = arrange(graph, self._anchored)
        # A node stays where it was when it loses its edges, but one that never had any is free to join the rest.
        self._anchored = {node: points[node] for node in graph if graph[node] or node in self._anchored}
        return points

    def _is_outgrown(self, topology: Topology) -> bool:
        """Whether the edges that came as an early graph sharpened call for a new layout. A change never does."""
        gained, points = topology.pairs - self._allowed_for, self._anchored
        lengths = (math.dist(points[a], points[b]) for a, b in gained if a in points and b in points)
        return len(gained) > SHARE_OF_NEW_EDGES * len(topology.edges) or max(lengths, default=0) > LONGEST_NEW_EDGE


def _rounded(points: Points) -> dict[str, list[float]]:
    return {node: point.round(4).tolist() for node, point in points.items()}


def _as_tree(graph: "nx.Graph[str]", roots: Sequence[str], junctions: set[str], warnings: list[str]) -> Placed:
    tree = arrange_tree(graph, roots, junctions, TREE_NAME_ROOM)
    width, height = np.ptp(list(tree.points.values()), axis=0) + 1
    scale = TREE_ROW * np.array([np.clip(ASPECT * height / width, 1, MAX_STRETCH), 1])
    elbows = [(up, node, "across" if node in tree.column_heads else "down") for node, up in tree.parents.items()]
    return Placed(_rounded({node: scale * point for node, point in tree.points.items()}), warnings, elbows)


def _linked(graph: "nx.Graph[str]") -> "nx.Graph[str]":
    linked = graph.copy()
    linked.remove_nodes_from(list(nx.isolates(graph)))
    return linked


def _facing(new: Points, old: Points) -> Points:
    """``new``, mirrored to look as much like ``old`` as it can."""
    if len(shared := [node for node in new if node in old]) < 2:
        return new
    now, before = (np.array([points[node] for node in shared]) for points in (new, old))
    mirror = np.where(((now - now.mean(axis=0)) * before).sum(axis=0) < 0, -1, 1)
    return {node: point * mirror for node, point in new.items()}


def _survey(topology: Topology, path: Path | None, model: DrawnModel | None) -> tuple[Coordinates, list[str]]:
    """The file's points for this stream's nodes and buses, by id or label. A bad file costs only the map."""
    if path is None:
        return {}, []
    try:
        listed = read_coordinates(path)
    except InputError as error:
        return {}, [str(error)]
    called = NodeNames(topology.nodes)
    ids = dict.fromkeys((*called, *(model.graph if model else ())))
    points = {node: listed[name] for node in ids for name in (called[node], node) if name in listed}
    absent = [called[node.id] for node in topology.nodes if not node.hidden and node.id not in points]
    names = ", ".join(absent[:8]) + (f" and {len(absent) - 8} more" if len(absent) > 8 else "")
    warnings = [f"{path.name} gives no position for {names}."] if absent else []
    return points, warnings


def _scaled(surveyed: Coordinates) -> Points:
    """The points in units of an edge. Nodes that share a place, as in a substation, are set in a ring around it."""
    sites = defaultdict(list)
    for node, site in surveyed.items():
        sites[site].append(node)
    corners = np.array(list(sites))
    unit = (np.ptp(corners, axis=0).max() or 1.0) / np.sqrt(2 * len(surveyed))
    points: Points = {}
    for centre, nodes in zip((corners - corners.min(axis=0)) / unit, sites.values(), strict=True):
        ring = 0.2 * np.sqrt(len(nodes) - 1) * np.exp(2j * np.pi * np.arange(len(nodes)) / len(nodes))
        points.update(zip(nodes, centre + np.column_stack([ring.real, ring.imag]), strict=True))
    return points
