"""Finds the lines whose measured reactance is not the model's."""

import math
from statistics import median

from topostream.core.comparison import ReactanceDifference
from topostream.core.network import PowerNetwork
from topostream.core.topology import Edge, Topology
from topostream.network_files.wiring import Wiring

TOLERANCE = 0.1
"""A share of the model's reactance. Models and instrument transformers are both off by a few percent."""
STANDARD_ERRORS = 3.0
"""By how many a measured reactance must differ, so that noise alone lists about one line in 400."""
SAME_LEVEL = 1.2
"""The ratio within which a model's kV is the measured one. Published cases often give every bus one voltage."""
SAME_UNIT = 2.0
"""The ratio within which a table's typical reactance must be the measured one, for its unit to be taken as known."""


def compare_reactances(
    topology: Topology, wiring: Wiring, network: PowerNetwork
) -> tuple[tuple[ReactanceDifference, ...], int]:
    """The lines that differ, the worst first, and how many could be compared. ``wiring`` is in the topology's ids."""
    measured_kv = {node.id: node.kv for node in topology.nodes}
    readings: dict[str, dict[Edge, float]] = {"pu": {}, "ohm": {}}
    for edge in topology.edges:
        if edge.reactance is None or not wiring.has_edge(edge.source, edge.target):
            continue
        if impedance := (connection := wiring.edges[edge.source, edge.target]["connection"]).impedance:
            readings["ohm"][edge] = impedance.imag
            if kv := _level(wiring.nodes[edge.source]["kv"], measured_kv[edge.source]):
                tapped = kv * connection.taps.get(edge.source, 1.0)
                readings["pu"][edge] = impedance.imag * tapped**2 / network.base_mva
    modelled = readings[network.unit] if network.unit else min(readings.values(), key=_misfit)
    if not network.unit and _misfit(modelled) > math.log(SAME_UNIT):
        return (), 0
    differences = []
    for edge, ohms in modelled.items():
        measured, circuits = edge.reactance or 0.0, wiring.edges[edge.source, edge.target]["connection"].circuits
        if abs(measured - ohms) > max(TOLERANCE * abs(ohms), STANDARD_ERRORS * (edge.reactance_error or 0.0)):
            differences.append(
                ReactanceDifference(edge.source, edge.target, measured, ohms, edge.reactance_error, circuits)
            )
    differences.sort(key=lambda line: abs(line.model) / abs(line.measured - line.model))
    return tuple(differences), len(modelled)


def _level(modelled: float | None, measured: float | None) -> float | None:
    if modelled and measured and not 1 / SAME_LEVEL < modelled / measured < SAME_LEVEL:
        return measured
    return modelled or measured


def _misfit(modelled: dict[Edge, float]) -> float:
    """How far the typical ratio of measured to modelled reactance is from 1, as a logarithm."""
    ratios = [abs(edge.reactance / ohms) for edge, ohms in modelled.items() if edge.reactance and ohms]
    return abs(math.log(median(ratios))) if ratios else math.inf
