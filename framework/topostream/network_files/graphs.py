"""Reads graphs: GraphML, node-link JSON, NetworkX's own, and pairs of names."""

import io
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from topostream.core.errors import InputError
from topostream.core.network import Branch, Bus
from topostream.network_files.building import build_network, bus_called
from topostream.network_files.cells import number, read_bytes
from topostream.network_files.description import Description

_DAMAGE = (ValueError, KeyError, TypeError, AttributeError, RecursionError, ParseError, nx.NetworkXError)


def read_node_link(data: Any, path: Path) -> "nx.Graph[Any]":
    """The graph in parsed JSON."""
    try:
        graph: nx.Graph[Any] = nx.node_link_graph(data, edges="links" if "links" in data else "edges")
    except _DAMAGE as error:
        raise InputError(
            f"{path} is not node-link JSON, as `learn -o` writes it, nor a pandapower network: {error!r}."
        ) from None
    # An undirected graph forgets which end was the source, and a transformer's ohms are referred to that one.
    for edge in data.get("edges", ()):
        if not graph.is_multigraph() and graph.has_edge(edge["source"], edge["target"]):
            graph.edges[edge["source"], edge["target"]]["source"] = edge["source"]
    return graph


def read_graphml(path: Path) -> "nx.Graph[Any]":
    content = io.BytesIO(read_bytes(path))
    try:
        graph: nx.Graph[Any] = nx.read_graphml(content)
    except _DAMAGE as error:
        raise InputError(f"{path} is not GraphML: {type(error).__name__}: {error}.") from None
    return graph


def describe_graph(graph: "nx.Graph[Any]", place: str, names: Collection[str] = ()) -> Description:
    """The graph as a network. Graph editors number the nodes and name them in an attribute, which ``names`` reveal."""
    namings = [{node: str(data.get(key, node)) for node, data in graph.nodes.items()} for key in ("", "name", "label")]
    ids = max(namings, key=lambda naming: len(set(names).intersection(naming.values())))
    buses = {ids[node]: _bus(ids[node], data, as_named=ids is not namings[0]) for node, data in graph.nodes.items()}
    hidden = frozenset(ids[node] for node, data in graph.nodes.items() if _says(data, "hidden", "true", "1"))
    branches = (
        Branch(
            *((ids[b], ids[a]) if data.get("source") == b else (ids[a], ids[b])),
            number(data.get("resistance")),
            number(data.get("reactance")),
            in_service=not _says(data, "in_service", "false", "0"),
        )
        for a, b, data in graph.edges(data=True)
    )
    return Description(build_network(buses.values(), branches, place, unit="ohm", may_be_empty=True), "list", hidden)


def _bus(name: str, data: Mapping[str, Any], *, as_named: bool) -> Bus:
    phase, transformer, label = (data.get(key) for key in ("phase", "transformer", "label"))
    other = None if as_named else data.get("name", label)
    return replace(
        bus_called(name),
        id=name,
        kv=number(data.get("kv")),
        station=None if other is None else str(other),
        phase=None if phase is None else str(phase),
        transformer=None if transformer is None else str(transformer),
    )


def _says(data: Mapping[str, Any], key: str, *words: str) -> bool:
    return str(data.get(key)).lower() in words
