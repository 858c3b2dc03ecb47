"""Somebody's own model of the network, and its comparison with what was learned."""

import io
import json
import os
import re
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, TypeAlias
from xml.etree.ElementTree import ParseError

import networkx as nx

from topostream.core.comparison import Comparison, Pairs
from topostream.core.errors import InputError, unknown_name
from topostream.core.topology import Topology
from topostream.network_files.edge_lists import read_bytes, read_edge_list, read_text

Model: TypeAlias = "str | os.PathLike[str] | Topology | nx.Graph[Any] | Iterable[tuple[str, str]]"
LOOKS_ALIKE = 0.75
"""The share of their letters that two names have in common."""


def compare(topology: Topology, model: Model, *, unmeasured: str | Iterable[str] = ()) -> Comparison:
    """The edges that are missing from ``topology``, or unexpected in it, by the light of ``model``.

    ``model`` is a file (a CSV of edges, GraphML, or topology JSON), a `Topology`, a NetworkX graph, or pairs of names.
    Its nodes that are not channels are matched to hidden nodes. A name that looks like a slip raises `InputError`,
    unless the model marks it as ``hidden`` or it matches one of the globs in ``unmeasured``.
    """
    channels = [node.id for node in topology.nodes if not node.hidden]
    return NetworkModel(model, channels, unmeasured).compare(topology)


class NetworkModel:
    """Read, and checked against a recording's ``columns``, before the work of learning starts."""

    def __init__(self, model: Model, columns: Collection[str], unmeasured: str | Iterable[str] = ()) -> None:
        self._label = os.fspath(model) if isinstance(model, str | os.PathLike) else "The model"
        self._graph = _named(_as_graph(model), frozenset(columns))
        self._check(columns, [unmeasured] if isinstance(unmeasured, str) else list(unmeasured))

    def _check(self, columns: Collection[str], globs: list[str]) -> None:
        """Tell slips from unmeasured nodes. A slip is made once, or leaves the intended channel unmentioned."""
        graph, spelt = self._graph, {_plain(column): column for column in columns}
        unmentioned = {plain: column for plain, column in spelt.items() if column not in graph}
        for name in (name for name in graph if name not in columns):
            if graph.nodes[name].get("hidden") or any(glob == name or fnmatchcase(name, glob) for glob in globs):
                continue
            alike = get_close_matches(_plain(name), unmentioned, n=1, cutoff=LOOKS_ALIKE)
            meant = spelt.get(_plain(name)) or (unmentioned[alike[0]] if alike else None)
            if meant or graph.degree(name) == 1:
                slip = f"There is no channel {name!r}. Did you mean {meant!r}?"
                raise InputError(
                    f"{self._label}: {slip if meant else unknown_name('channel', name, columns)} "
                    f"If it is a node without a sensor, give --unmeasured {name!r}, or '*' for all such names."
                )
        if graph and not any(column in graph for column in columns):
            raise InputError(f"{self._label}: {unknown_name('channel', next(iter(graph)), columns)}")

    def compare(self, topology: Topology) -> Comparison:
        channels = {node.id for node in topology.nodes if not node.hidden}
        unmeasured = [name for name in self._graph if name not in channels and self._graph.degree(name)]
        matched = self._match(topology, unmeasured, channels)
        # A model that topostream wrote may use the id of one hidden node for another.
        unmatched = {
            name: f"{name} (model)" if name in topology.hidden else name
            for name in unmeasured
            if name not in matched.values()
        }
        graph = nx.relabel_nodes(self._graph, unmatched | {name: hidden for hidden, name in matched.items()})
        order = {name: k for k, name in enumerate([*(node.id for node in topology.nodes), *unmatched.values()])}

        def listed(pairs: Iterable[frozenset[str]]) -> Pairs:
            ends = (sorted(pair, key=order.__getitem__) for pair in pairs)
            return tuple(sorted(((a, b) for a, b in ends), key=lambda pair: (order[pair[0]], order[pair[1]])))

        found, expected = topology.pairs, {frozenset(edge) for edge in graph.edges}
        unseen = nx.connected_components(graph.subgraph(unmatched.values()))
        bridged = [nx.node_boundary(graph, part) for part in unseen]
        return Comparison(
            agreed=listed(found & expected),
            missing=listed(expected - found),
            unexpected=listed(found - expected),
            indirect=listed(pair for pair in found - expected if any(pair <= ends for ends in bridged)),
            matched=matched,
            unmatched=tuple(unmatched.values()),
        )

    def _match(self, topology: Topology, unmeasured: list[str], channels: set[str]) -> dict[str, str]:
        """The pairing of hidden and unmeasured nodes that makes the most edges agree."""
        from scipy.optimize import linear_sum_assignment

        if not (hidden := topology.hidden) or not unmeasured:
            return {}
        around = [topology.neighbours(node) & channels for node in hidden]
        shared = [[len(neighbours.intersection(self._graph[name])) for name in unmeasured] for neighbours in around]
        pairing = zip(*linear_sum_assignment(shared, maximize=True), strict=True)
        return {hidden[i]: unmeasured[j] for i, j in pairing if shared[i][j]}


def _plain(name: str) -> str:
    """Without case, spacing and leading zeros, in which two names of one thing often differ."""
    return re.sub(r"[\s_]|(?<!\d)0+(?=\d)|(?<=\D)-", "", name.casefold())


def _as_graph(model: Model) -> "nx.Graph[Any]":
    if isinstance(model, str | os.PathLike):
        return _read(Path(model))
    if isinstance(model, Topology):
        return model.to_networkx()
    try:
        return model if isinstance(model, nx.Graph) else nx.from_edgelist(model)
    except (TypeError, ValueError, nx.NetworkXError):
        raise InputError("The model must be a file, a Topology, a NetworkX graph, or pairs of names.") from None


def _read(path: Path) -> "nx.Graph[Any]":
    kind = path.suffix.lower()
    if kind not in {".json", ".graphml", ".xml"}:
        return nx.from_edgelist((edge.source, edge.target) for edge in read_edge_list(path) if edge.present)
    content = read_text(path) if kind == ".json" else io.BytesIO(read_bytes(path))
    graph: nx.Graph[Any]
    try:
        if isinstance(content, str):
            data = json.loads(content)
            graph = nx.node_link_graph(data, edges="links" if "links" in data else "edges")
        else:
            graph = nx.read_graphml(content)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, ParseError, nx.NetworkXError) as error:
        wanted = "node-link JSON, as `learn -o` writes it" if kind == ".json" else "GraphML"
        raise InputError(f"{path} is not {wanted}: {type(error).__name__}: {error}.") from None
    return graph


def _named(graph: "nx.Graph[Any]", columns: frozenset[str]) -> "nx.Graph[str]":
    """Undirected, simple, and with text for ids. Graph editors number the nodes, and name them in an attribute."""
    namings = [{node: str(data.get(key, node)) for node, data in graph.nodes.items()} for key in ("", "name", "label")]
    names = max(namings, key=lambda naming: len(columns.intersection(naming.values())))
    named: nx.Graph[str] = nx.Graph()
    for node, data in graph.nodes.items():
        named.add_node(names[node], hidden=str(data.get("hidden")).lower() in {"true", "1"})
    named.add_edges_from((names[a], names[b]) for a, b in graph.edges() if names[a] != names[b])
    return named
