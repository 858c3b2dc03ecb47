"""A stream's layout, which holds still from one update to the next and is the same for every viewer."""

import math
import threading
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from topostream.core.arrays import RealArray
from topostream.core.errors import InputError
from topostream.core.topology import Topology
from topostream.network_files.coordinates import read_coordinates
from topostream.views.layout import arrange

Points = dict[str, RealArray]

MARKED_CHANGES = 12
"""As in scripts/view.js."""
SHARE_OF_NEW_EDGES = 0.25
LONGEST_NEW_EDGE = 1.7


class Placement:
    """Points are in units of a typical edge's length, with y upwards."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._surveyed: dict[str, tuple[float, float]] = {}
        self._anchored: Points = {}
        self._allowed_for: set[frozenset[str]] = set()

    def update(
        self, topology: Topology, history: Sequence[Mapping[str, Any]], coordinates: Path | None
    ) -> tuple[dict[str, list[float]], list[str]]:
        """A point for each node, and warnings about the coordinates file, which may be edited meanwhile."""
        surveyed, warnings = _survey(topology, coordinates)
        graph: nx.Graph[str] = nx.empty_graph([node.id for node in topology.nodes])
        # An edge that was lately removed is still drawn, so its ends belong together.
        changed = [(change["source"], change.get("target", "")) for change in history[-MARKED_CHANGES:]]
        graph.add_edges_from((edge.source, edge.target) for edge in topology.edges)
        graph.add_edges_from(ends for ends in changed if all(map(graph.has_node, ends)))
        with self._lock:
            self._allowed_for.update(map(frozenset, changed))
            if not self._anchored or surveyed != self._surveyed or self._is_outgrown(topology):
                self._anchored = _scaled(surveyed) if surveyed else _facing(arrange(_linked(graph)), self._anchored)
                self._surveyed = surveyed
                self._allowed_for |= topology.pairs
            points = arrange(graph, self._anchored)
            # A node stays where it was when it loses its edges, but one that never had any is free to join the rest.
            self._anchored = {node: points[node] for node in graph if graph[node] or node in self._anchored}
        return {node: point.round(4).tolist() for node, point in points.items()}, warnings

    def _is_outgrown(self, topology: Topology) -> bool:
        """An early graph lacks edges. Those that come as it sharpens may call for a new layout; a change never does."""
        gained, points = topology.pairs - self._allowed_for, self._anchored
        lengths = (math.dist(points[a], points[b]) for a, b in gained if a in points and b in points)
        return len(gained) > SHARE_OF_NEW_EDGES * len(topology.edges) or max(lengths, default=0) > LONGEST_NEW_EDGE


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


def _survey(topology: Topology, path: Path | None) -> tuple[dict[str, tuple[float, float]], list[str]]:
    """The file's points for this stream's nodes. A faulty file costs the map, never the graph."""
    if path is None:
        return {}, []
    try:
        listed = read_coordinates(path)
    except InputError as error:
        return {}, [str(error)]
    absent = [node.id for node in topology.nodes if not node.hidden and node.id not in listed]
    names = ", ".join(absent[:8]) + (f" and {len(absent) - 8} more" if len(absent) > 8 else "")
    warnings = [f"{path.name} gives no position for {names}."] if absent else []
    return {node.id: listed[node.id] for node in topology.nodes if node.id in listed}, warnings


def _scaled(surveyed: dict[str, tuple[float, float]]) -> Points:
    """Channels that share a site, as those of one substation do, are set in a ring around it."""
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
