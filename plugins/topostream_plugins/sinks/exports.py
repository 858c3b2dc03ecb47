"""The ``json``, ``graphml`` and ``edgelist`` sinks: the graph for other programs."""

import csv
import io
import json
import re
from typing import Any

from topostream import Sink, Topology, hookimpl
from topostream_plugins.sinks.file_sink import FileSink

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_REVERSED = {"forward": "backward", "backward": "forward"}


class Json(FileSink):
    """The whole result as NetworkX node-link data (.json)."""

    name = "json"
    ending = ".json"

    def render(self, topology: Topology) -> bytes:
        return f"{json.dumps(topology.to_dict(), indent=1, allow_nan=False)}\n".encode()


class GraphMl(FileSink):
    """The graph for Gephi, yEd, Cytoscape and igraph (.graphml)."""

    name = "graphml"
    ending = ".graphml"

    def render(self, topology: Topology) -> bytes:
        import networkx as nx

        data = topology.to_dict()
        graph: nx.Graph[str] = nx.Graph(**_xml_attributes(data["graph"]))
        for node in data["nodes"]:
            graph.add_node(_xml_text(node.pop("id")), **_xml_attributes(node))
        rank = {node: k for k, node in enumerate(graph)}
        for edge in data["edges"]:
            source, target = _xml_text(edge.pop("source")), _xml_text(edge.pop("target"))
            if rank[source] > rank[target]:  # NetworkX writes the earlier node as the source.
                edge["direction"] = _REVERSED.get(edge["direction"], edge["direction"])
            graph.add_edge(source, target, **_xml_attributes(edge))
        content = io.BytesIO()
        nx.write_graphml_xml(graph, content)
        return content.getvalue()


class EdgeList(FileSink):
    """The edges, one a row (.csv)."""

    name = "edgelist"
    ending = ".csv"

    def render(self, topology: Topology) -> bytes:
        edges, content = topology.to_arrow(), io.StringIO()
        writer = csv.writer(content)
        writer.writerow(edges.column_names)
        writer.writerows(map(_spreadsheet_cell, row.values()) for row in edges.to_pylist())
        return content.getvalue().encode()


def _spreadsheet_cell(value: object) -> object:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _xml_text(text: str) -> str:
    return _NOT_IN_XML.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def _xml_attributes(values: dict[str, Any]) -> dict[str, Any]:
    """GraphML has no null and no nesting: nulls are left out, and lists and tables become JSON text."""
    flat = {key: json.dumps(value) if isinstance(value, list | dict) else value for key, value in values.items()}
    return {key: _xml_text(v) if isinstance(v, str) else v for key, v in flat.items() if v is not None}


@hookimpl
def topostream_sinks() -> list[type[Sink]]:
    return [Json, GraphMl, EdgeList]
