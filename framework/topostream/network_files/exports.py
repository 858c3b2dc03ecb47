"""Gives a result back as a model for power flows: a MATPOWER case or a pandapower network."""

import logging
from itertools import count
from typing import Any

import networkx as nx

from topostream.core.errors import InputError
from topostream.core.network import SWITCH_REACTANCE, Branch, BranchKind, Bus, PowerNetwork, station_of
from topostream.core.topology import Edge, Topology
from topostream.core.wording import listed, printable
from topostream.network_files.building import BASE_MVA, bus_called, per_unit
from topostream.network_files.extras import library
from topostream.network_files.matpower import COLUMNS

logger = logging.getLogger(__name__)

UNKNOWN_KV = 1.0
"""Stands in where no voltage is known, as it does in published cases. The ohms stay right."""
_NO_LIMIT = 9999
_MAX_NUMBER = 1_000_000
"""Solvers make arrays as long as the largest bus number, and a meter's serial number may have ten digits."""


def to_matpower(topology: Topology) -> str:
    """The text of a MATPOWER case with the learned buses and impedances, no loads, and a slack bus in each island.

    >>> from topostream import Node
    >>> line = Edge("a", "b", 1.0, resistance=1.0, reactance=10.0)
    >>> "0.01\\t0.1\\t" in to_matpower(Topology((Node("a", kv=100), Node("b", kv=100)), (line,)))
    True
    """
    network, notes = _as_network(topology)
    numbers = {bus.id: bus.number for bus in network.buses}
    tables: dict[str, list[list[Any]]] = {
        "bus": [
            [bus.number, 3 if bus.kind == "slack" else 1, 0, 0, 0, 0, 1, 1, 0, bus.kv, 1, 1.1, 0.9]
            for bus in network.buses
        ],
        "gen": [
            [bus.number, 0, 0, _NO_LIMIT, -_NO_LIMIT, 1, BASE_MVA, 1, _NO_LIMIT, -_NO_LIMIT]
            for bus in network.buses
            if bus.kind == "slack"
        ],
        "branch": [
            [numbers[b.source], numbers[b.target], b.r, b.x, 0, 0, 0, 0, int(b.kind == "transformer"), 0, 1, -360, 360]
            for b in network.branches
        ],
    }
    lines = ["function mpc = learned", "% Learned by topostream. Loads, generation and line charging are not known."]
    lines += [*(f"% {printable(note)}" for note in notes), "mpc.version = '2';", f"mpc.baseMVA = {BASE_MVA:g};"]
    for name, rows in tables.items():
        lines += ["", "%\t" + "\t".join(COLUMNS[name]), f"mpc.{name} = ["]
        lines += [*("".join(f"\t{value:.10g}" for value in row) + ";" for row in rows), "];"]
    names = (printable(bus.name or "").replace("'", "''") for bus in network.buses)
    return "\n".join([*lines, "", "mpc.bus_name = {", *(f"\t'{name}';" for name in names), "};", ""])


def to_pandapower(topology: Topology) -> Any:
    """A pandapower network with the learned buses and impedances, no loads, and an external grid in each island."""
    network, _ = _as_network(topology)
    pandapower = library("pandapower", "pandapower", "A pandapower network")
    net, buses = pandapower.create_empty_network(sn_mva=BASE_MVA), {bus.id: bus for bus in network.buses}
    for bus in network.buses:
        pandapower.create_bus(net, bus.kv, name=bus.name, index=bus.number)
        if bus.kind == "slack":
            pandapower.create_ext_grid(net, bus.number)
    for branch in network.branches:
        source, target = buses[branch.source], buses[branch.target]
        ends, name = (net, source.number, target.number), f"{source.name}–{target.name}"
        if branch.kind == "transformer":
            # Its rating is not known, and pandapower's own transformers need one.
            pandapower.create_impedance(*ends, branch.r, branch.x, BASE_MVA, name=name)
        else:
            r, x = ((value or 0.0) * (source.kv or UNKNOWN_KV) ** 2 / BASE_MVA for value in (branch.r, branch.x))
            pandapower.create_line_from_parameters(*ends, 1.0, r, x, 0.0, _NO_LIMIT, name=name)
    return net


def _as_network(topology: Topology) -> tuple[PowerNetwork, list[str]]:
    """The network of the edges that have impedances, and sentences on what it lacks, which are also logged."""
    edges = [edge for edge in topology.edges if edge.resistance or edge.reactance]
    if not edges:
        raise InputError(
            "No edge has an impedance, so there is no model to write. Impedances need currents or powers beside the "
            "voltages; write the graph as .json or .graphml instead."
        )
    graph: nx.Graph[str] = nx.empty_graph([node.id for node in topology.nodes])
    graph.add_edges_from((edge.source, edge.target) for edge in edges)
    levels = {node.id: node.kv for node in topology.nodes if node.kv}
    nearest = nx.multi_source_dijkstra_path(graph, list(levels)) if levels else {}
    kv = {node: levels[nearest[node][0]] if node in nearest else UNKNOWN_KV for node in graph}
    degrees = {node: (graph.degree(node), -k) for k, node in enumerate(graph)}
    slacks = {max(island, key=degrees.__getitem__) for island in nx.connected_components(graph)}
    names = {node.id: node.label or node.id for node in topology.nodes}
    numbers = _numbers(names)
    buses = (Bus(node, numbers[node], names[node], kv[node], "slack" if node in slacks else "load") for node in graph)
    notes = []
    if lacking := [f"{names[e.source]}–{names[e.target]}" for e in topology.edges if not (e.resistance or e.reactance)]:
        notes.append(f"These edges have no impedance, and are left out of the model: {listed(lacking)}.")
    if unknown := [names[node] for node in graph if node not in nearest]:
        notes.append(f"The voltage of these buses is not known, and is given as {UNKNOWN_KV:g} kV: {listed(unknown)}.")
    for note in notes:
        logger.warning("%s", printable(note))
    return PowerNetwork(tuple(buses), tuple(_branch(edge, kv) for edge in edges)), notes


def _branch(edge: Edge, kv: dict[str, float]) -> Branch:
    """A power flow needs some reactance, also where only the resistance was measured."""
    branch = per_unit(Branch(edge.source, edge.target, edge.resistance or 0.0, edge.reactance), kv[edge.source])
    kind: BranchKind = "line" if kv[edge.source] == kv[edge.target] else "transformer"
    return Branch(edge.source, edge.target, branch.r, branch.x or SWITCH_REACTANCE, kind=kind)


def _numbers(names: dict[str, str]) -> dict[str, int]:
    """The site bus3 stays bus 3. The others take numbers above all such."""
    claimed: dict[int, str] = {}
    for node, name in names.items():
        if (number := bus_called(station_of(name)).number) and number < _MAX_NUMBER:
            claimed.setdefault(number, node)
    own, spare = {node: number for number, node in claimed.items()}, count(max(claimed, default=0) + 1)
    return {node: own.get(node) or next(spare) for node in names}
