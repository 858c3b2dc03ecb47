"""The ``json``, ``graphml`` and ``edgelist`` sinks: the graph for other programs."""

import csv
import io
import json
import re
from dataclasses import asdict
from typing import Any

from topostream import SURE, Sink, Topology, hookimpl
from topostream_plugins.sinks.file_sink import FileSink

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_FIRST_COLUMNS = ("source", "target", "strength", "p_value", "direction")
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
            graph.add_node(_xml_text(node.pop("id")), **_xml_attributes(_with_verdict(node)))
        rank = {node: k for k, node in enumerate(graph)}
        for edge in data["edges"]:
            source, target = _xml_text(edge.pop("source")), _xml_text(edge.pop("target"))
            if "root" in topology.method or "reactance" in edge:
                edge["from"] = source  # The upstream end, or the side that the ohms are seen from.
            if rank[source] > rank[target]:  # NetworkX writes the earlier node as the source.
                edge["direction"] = _REVERSED.get(edge["direction"], edge["direction"])
            graph.add_edge(source, target, **_xml_attributes(_with_verdict(edge)))
        content = io.BytesIO()
        nx.write_graphml_xml(graph, content)
        return content.getvalue()


class EdgeList(FileSink):
    """The edges, one a row, with their confidences and impedances (.csv)."""

    name = "edgelist"
    ending = ".csv"

    def render(self, topology: Topology) -> bytes:
        rows, content = _edge_rows(topology), io.StringIO()
        filled = (column for column in (rows[0] if rows else ()) if any(row[column] is not None for row in rows))
        columns = list(dict.fromkeys((*_FIRST_COLUMNS, *filled)))
        writer = csv.writer(content)
        writer.writerow(columns)
        writer.writerows([_spreadsheet_cell(row[column]) for column in columns] for row in rows)
        return content.getvalue().encode()


def _edge_rows(topology: Topology) -> list[dict[str, Any]]:
    """Each edge's fields, its ends' labels, and the phase and transformer of its downstream end."""
    labels = {node.id: node.label for node in topology.nodes if node.label not in (None, node.id)}
    phases = {node.id: node.phase for node in topology.nodes}
    transformers = {node.id: node.transformer for node in topology.nodes}
    return [
        asdict(edge)
        | {
            "source_label": labels.get(edge.source, edge.source) if labels else None,
            "target_label": labels.get(edge.target, edge.target) if labels else None,
            "phase": phases.get(edge.target),
            "transformer": transformers.get(edge.target),
        }
        for edge in topology.edges
    ]


def _with_verdict(record: dict[str, Any]) -> dict[str, Any]:
    """A node or an edge with ``sure`` beside its confidence, for programs that style by a flag."""
    return record | {"sure": bool(record["confidence"] >= SURE)} if "confidence" in record else record


def _spreadsheet_cell(value: object) -> object:
    """The value, with an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _xml_text(text: str) -> str:
    return _NOT_IN_XML.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def _xml_attributes(values: dict[str, Any]) -> dict[str, Any]:
    """The values as GraphML can hold them: nulls are left out, and lists and tables become JSON text."""
    flat = {key: json.dumps(value) if isinstance(value, list | dict) else value for key, value in values.items()}
    return {key: _xml_text(v) if isinstance(v, str) else v for key, v in flat.items() if v is not None}


@hookimpl
def topostream_sinks() -> list[type[Sink]]:
    return [Json, GraphMl, EdgeList]
