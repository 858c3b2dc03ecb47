"""A result as tables of text, which the terminal, notebooks and the report each set in their own way."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from topostream.core.topology import Change, Event, Terminal, Topology
from topostream.core.wording import ARROWS, p_value_text
from topostream.views.phrases import (
    CHANGES,
    NodeNames,
    change_remarks,
    confidence_text,
    disturbances,
    ends_text,
    is_sure,
    measurement_text,
)

RESISTANCE, REACTANCE = "R (ohm)", "X (ohm)"
FAR_ENDS = {"generator": "a generator", "load": "a load", "outside": "outside", "unknown": "cannot be told"}
"""The words for a terminal that reaches no node, in the order in which they are listed."""


@dataclass(frozen=True)
class ResultTable:
    """Rows of plain text under headers. A cell is empty where its value is unknown, and no column is all empty."""

    title: str
    headers: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    doubtful: frozenset[int] = frozenset()
    """The numbers of the rows that show something doubtful, from 0."""


def tables(topology: Topology) -> dict[str, ResultTable]:
    """The tables of a result, with each site under its label.

    Args:
        topology: The result.

    Returns:
        Those of ``edges``, ``hidden``, ``terminals``, ``phases``, ``sites``, ``reactances``, ``meters``, ``changes``
        and ``events`` that have rows. The rows of ``edges`` are in the order of ``topology.edges``.

    >>> from topostream import Edge, Node, Topology
    >>> edge = Edge("a.angle", "b", 0.5, confidence=0.7, reactance=12.34, reactance_error=0.5)
    >>> edges = tables(Topology((Node("a.angle", label="a"), Node("b")), (edge,)))["edges"]
    >>> edges.headers
    ('source', '', 'target', 'confidence', 'X (ohm)', 'strength')
    >>> edges.rows
    (('a', '—', 'b', '0.70 doubtful', '12.34 ± 0.50', '0.50'),)
    """
    names = NodeNames(topology.nodes)
    every = {
        "edges": _edges(topology, names),
        "hidden": _hidden(topology, names),
        "terminals": _terminals(topology, names),
        "phases": _phases(topology, names),
        "sites": _sites(topology, names),
        "reactances": _reactances(topology, names),
        "meters": _meters(topology, names),
        "changes": _changes(topology, names),
        "events": _events(topology, names),
    }
    return {key: table for key, table in every.items() if table.rows}


def _table(title: str, records: Sequence[Mapping[str, str | None]], sure: Iterable[bool] = ()) -> ResultTable:
    headers = tuple(header for header in (records[0] if records else ()) if any(each[header] for each in records))
    rows = tuple(tuple(record[header] or "" for header in headers) for record in records)
    return ResultTable(title, headers, rows, frozenset(k for k, is_it in enumerate(sure) if not is_it))


def _p_value(p_value: float | None) -> str:
    return "" if p_value is None else p_value_text(p_value)


def _edges(topology: Topology, names: NodeNames) -> ResultTable:
    """On a feeder the target is the downstream end, so an edge is on its target's phase."""
    phases = {node.id: node.phase for node in topology.nodes}
    transformers = {node.id: node.transformer for node in topology.nodes}
    records = [
        {
            "source": names[edge.source],
            "": ARROWS[edge.direction],
            "target": names[edge.target],
            "phase": phases.get(edge.target),
            "transformer": names[transformers.get(edge.target) or ""],
            "confidence": confidence_text(edge),
            RESISTANCE: measurement_text(edge.resistance, edge.resistance_error),
            REACTANCE: measurement_text(edge.reactance, edge.reactance_error),
            "evidence": edge.evidence,
            "strength": f"{edge.strength:.2f}",
            "p-value": _p_value(edge.p_value),
        }
        for edge in topology.edges
    ]
    return _table("Edges", records, map(is_sure, topology.edges))


def _hidden(topology: Topology, names: NodeNames) -> ResultTable:
    around, rank = defaultdict(list), {node.id: k for k, node in enumerate(topology.nodes)}
    for edge in topology.edges:
        around[edge.source].append(edge.target)
        around[edge.target].append(edge.source)
    hidden = [node for node in topology.nodes if node.hidden]
    records = [
        {
            "hidden node": names[node.id],
            "confidence": confidence_text(node),
            "support": "" if node.support is None else f"{node.support:,.1f}",
            "p-value": _p_value(node.p_value),
            "neighbours": ", ".join(names[other] for other in sorted(around[node.id], key=lambda n: rank.get(n, 0))),
        }
        for node in hidden
    ]
    return _table("Hidden nodes", records, map(is_sure, hidden))


def _terminals(topology: Topology, names: NodeNames) -> ResultTable:
    """Two terminals that face each other share a row. Those that reach a node come first."""
    rank = {terminal.channel: k for k, terminal in enumerate(topology.terminals)}
    backwards = {terminal.channel for terminal in topology.terminals if terminal.reversed}
    doubtful = {edge.pair for edge in topology.edges if not is_sure(edge)}
    kinds = {kind: k for k, kind in enumerate(FAR_ENDS, 1)}
    shown = [each for k, each in enumerate(topology.terminals) if rank.get(each.far_channel or "", k) >= k]
    shown.sort(key=lambda terminal: kinds.get(terminal.leads_to, 0))

    def sure(terminal: Terminal) -> bool:
        return frozenset((terminal.node, terminal.far_node)) not in doubtful

    def current(channel: str | None) -> str | None:
        return f"{channel} (reversed)" if channel in backwards else channel

    records = [
        {
            "site": names[each.node],
            "terminal": current(each.channel),
            "leads to": names[each.far_node or FAR_ENDS.get(each.leads_to, each.leads_to)]
            + ("" if sure(each) else " (doubtful)"),
            "faces": current(each.far_channel),
            RESISTANCE: measurement_text(each.resistance),
            REACTANCE: measurement_text(each.reactance),
        }
        for each in shown
    ]
    return _table("Terminals", records, map(sure, shown))


def _phases(topology: Topology, names: NodeNames) -> ResultTable:
    groups = defaultdict(list)
    for node in topology.nodes:
        if not node.hidden and (node.phase or node.transformer):
            groups[names[node.transformer or ""], node.phase or ""].append(names[node.id])
    has_phases = any(phase for _, phase in groups)
    records = [
        {
            "transformer": transformer,
            "phase": phase or ("not known" if has_phases else ""),
            "count": f"{len(meters):,}",
            "meters": ", ".join(meters),
        }
        for (transformer, phase), meters in sorted(groups.items())
    ]
    return _table("Transformers and phases", records if has_phases or len(groups) > 1 else [])


def _sites(topology: Topology, names: NodeNames) -> ResultTable:
    records = [
        {
            "site": names[node.id],
            "kV": "" if node.kv is None else f"{node.kv:.4g}",
            "phase": node.phase,
            "transformer": names[node.transformer or ""],
            "columns": ", ".join(node.channels or (node.id,)),
        }
        for node in topology.nodes
        if not node.hidden
    ]
    says_more = any(text and text != record["site"] for record in records for text in record.values())
    return _table("Sites", records if says_more else [])


def _reactances(topology: Topology, names: NodeNames) -> ResultTable:
    records = [
        {
            "line": ends_text(names, line.source, line.target),
            f"measured {REACTANCE}": measurement_text(line.measured, line.error),
            f"model's {REACTANCE}": measurement_text(line.model),
            "difference": f"{line.measured / line.model - 1:+.0%}" if line.model else "",
            "circuits in parallel": str(line.circuits) if line.circuits > 1 else "",
        }
        for line in (topology.comparison.reactances if topology.comparison else ())
    ]
    return _table("Reactances that differ from the model's", records)


def _meters(topology: Topology, names: NodeNames) -> ResultTable:
    records = [
        {
            "meter": names[meter.node],
            "what": meter.what,
            "on record": meter.recorded,
            "the data show": meter.found or "one that is not on record",
        }
        for meter in (topology.comparison.meters if topology.comparison else ())
    ]
    return _table("Meters that disagree with the records", records)


def _when(happening: Change | Event) -> dict[str, str | None]:
    return {"time": happening.time, "row": "" if happening.sample is None else f"{happening.sample:,}"}


def _changes(topology: Topology, names: NodeNames) -> ResultTable:
    records = [
        _when(change)
        | {
            "change": CHANGES[change.kind],
            "where": ends_text(names, change.source, change.target),
            "remarks": " ".join(change_remarks(change, names)),
            "evidence": change.evidence,
        }
        for change in topology.changes
    ]
    return _table("Changes since the update before", records)


def _events(topology: Topology, names: NodeNames) -> ResultTable:
    records = [
        _when(event)
        | {"event": event.kind.replace("_", " "), "where": names[event.node or ""], "evidence": event.evidence}
        for event in disturbances(topology)
    ]
    return _table("Events that changed no edge", records)
