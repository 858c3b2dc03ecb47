"""One solve of the ``tree`` resolver, from sums or from a spectrum."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from topostream import SURE, Indices, Node, Problem, RealArray, Site, SiteProblem, Topology
from topostream_plugins.resolvers.tree import account
from topostream_plugins.resolvers.tree.correlations import map_correlations
from topostream_plugins.resolvers.tree.feeder import Feeder, Transformer, map_feeder
from topostream_plugins.resolvers.tree.graph import graph_of
from topostream_plugins.resolvers.tree.meters import factor, main_channel
from topostream_plugins.resolvers.tree.noiseless import UNPROVEN, is_noiseless, spanning_branches
from topostream_plugins.resolvers.tree.resistances import Resistances, resistances_from
from topostream_plugins.resolvers.tree.rewiring import Rewiring, rewirings
from topostream_plugins.resolvers.tree.search import penalty_for
from topostream_plugins.resolvers.tree.sums import MeterSums
from topostream_plugins.resolvers.tree.voltages import MIN_ROWS, Voltages, voltages_from

ROWS_NEEDED = 2 * MIN_ROWS
MAX_VOLTS = 1000.0
"""A voltage with no unit that is above 2 and below this is taken to be in volts."""
GOOD_ENOUGH = 0.85
"""The mean confidence at which no other evidence is tried."""
RETRY_METERS = 600
"""Nor is any once this many meters have been placed, counting every try, at the usual effort."""

Group = tuple[str | None, str | None]
"""A transformer and a phase."""


@dataclass(frozen=True)
class SureGroups:
    """The group in which each meter last had a sure edge."""

    groups: Mapping[str, Group]


def from_spectrum(problem: Problem) -> Topology:
    """The tree of any channels."""
    feeder = map_correlations(problem, penalty_for(problem.alpha))
    found = graph_of(feeder, [Node(name) for name in problem.spectrum.channels])
    return account.accounted(found, feeder, advice=["Compare it with --resolver auto, which allows loops and delays."])


def from_sums(problem: SiteProblem, key: str, phases: int | None) -> Topology:
    """The tree of the meters whose `MeterSums` are under ``key``."""
    sums, by_id = cast(MeterSums, problem.sums[key]), {site.id: site for site in problem.sites}
    sites = [by_id[name] for name in sums.voltages]
    nodes = [Node(site.id, label=site.label, channels=tuple(c.name for c in site.channels)) for site in sites]
    if sums.rows < ROWS_NEEDED:
        return Topology(tuple(nodes), status="collecting", samples_needed=ROWS_NEEDED + 1)
    voltages = voltages_from(sums.totals)
    if (noiseless := is_noiseless(voltages.variogram)) or problem.prior.max_hidden == 0:
        return _every_bus_metered(voltages, nodes, noiseless=noiseless)

    usable = (voltages.rows.diagonal() >= MIN_ROWS) & (voltages.variance > 0) & (np.abs(voltages.lag) <= 1)
    warnings = account.warnings_of_sums([site.label for site in sites], voltages, usable, problem.rate)
    if len(kept := np.flatnonzero(usable)) < 2:
        return account.accounted(Topology(tuple(nodes)), Feeder([], "voltages"), warnings)
    stretches = [cast(MeterSums, stretch[key]) for stretch in problem.stretches] if len(problem.stretches) > 1 else []
    moves = [move for move in rewirings(stretches, voltages.lag) if usable[move.meter]]
    power = _power(sums, voltages, moves, problem.rate, _volts(sites, voltages.level))
    power, meters = power and power.among(kept), [nodes[meter] for meter in kept]
    quick, slow = (_since_moves(sums, voltages.lag, moves, slow=slow).among(kept) for slow in (False, True))
    found, feeder = _surest(problem, meters, quick, slow, power, phases)
    found = replace(found, nodes=(*found.nodes, *(nodes[meter] for meter in np.flatnonzero(~usable))))
    moved, sure = _moved(found, [node.id for node in nodes], moves, problem.previous)
    warnings += account.warnings_of_feeder([sites[meter].label for meter in kept], feeder, quick, power)
    advice = account.advice_for(feeder, sums.rows, has_power=bool(power), whole_volts=bool(np.median(quick.rounding)))
    found = account.accounted(found, feeder, [*warnings, *moved.values()], advice)
    clocks = {nodes[meter].id: int(lag) for meter, lag in zip(kept, quick.lag, strict=True) if lag}
    return replace(found, method={**found.method, "moved": moved, "clocks": clocks}, warm_start=sure)


def _every_bus_metered(voltages: Voltages, nodes: Sequence[Node], *, noiseless: bool) -> Topology:
    names, root = [node.id for node in nodes], int(voltages.variance.argmin())
    top = spanning_branches(voltages.filled, voltages.error, root, names, best=1 if noiseless else UNPROVEN)
    feeder = Feeder([Transformer(top)], "voltages")
    advice = "Where no current flows, buses have the same voltage; a load at each would tell their order."
    found = account.accounted(graph_of(feeder, nodes), feeder, advice=[advice] * noiseless)
    reason = "Buses are exact means of their neighbours, so the data have no noise and every junction has a value."
    reasons = [*found.method["reasons"], reason if noiseless else "No junctions were allowed."]
    return replace(found, method={**found.method, "reasons": reasons, "moved": {}})


def _volts(sites: Sequence[Site], level: RealArray) -> RealArray:
    """The volts in one unit of each meter's voltage, or NaN."""
    units = [main_channel(site).unit for site in sites]
    stated = np.array([factor(unit, "v") or np.nan for unit in units])
    return np.where([unit is None for unit in units] & (level < MAX_VOLTS) & ((level > 2) | (level == 0)), 1, stated)


def _since_moves(sums: MeterSums, lag: Indices, moves: Sequence[Rewiring], *, slow: bool) -> Voltages:
    """The voltages' moments, with each rewired meter's taken from the rows since it moved."""
    voltages = voltages_from(sums.totals, lag, slow=slow)
    for move in moves:
        voltages = voltages.with_meter_from(voltages_from(move.since.totals, lag, slow=slow), move.meter)
    return voltages


def _power(
    sums: MeterSums, voltages: Voltages, moves: Sequence[Rewiring], rate: float | None, volts: RealArray
) -> Resistances | None:
    """Likewise the resistances."""
    power = resistances_from(sums, voltages, rate, volts)
    for move in moves:
        if power and (
            later := resistances_from(move.since, voltages_from(move.since.totals, voltages.lag), rate, volts)
        ):
            power = power.with_meter_from(later, move.meter)
    return power


def _surest(
    problem: SiteProblem,
    meters: Sequence[Node],
    quick: Voltages,
    slow: Voltages,
    power: Resistances | None,
    phases: int | None,
) -> tuple[Topology, Feeder]:
    """Tries each kind of evidence, the sharpest first, until one gives a good tree. Returns the surest."""
    kinds: list[tuple[Voltages, Resistances | None]] = (
        [(quick, power)] if power and power.tell_neighbours(quick) else []
    )
    kinds += [] if quick.blurred and slow.rows.max() >= MIN_ROWS else [(quick, None)]
    kinds += [(slow, None)] if slow.rows.diagonal().min() >= MIN_ROWS / 2 or not kinds else []
    tried = []
    for voltages, loads in kinds:
        report = _reporter(problem, len(meters))
        feeder = map_feeder(voltages, loads, phases=phases, penalty=penalty_for(problem.alpha), report=report)
        found = graph_of(feeder, meters, problem.previous, ohms=bool(loads and loads.in_ohms))
        tried.append((float(np.mean([edge.confidence or 0 for edge in found.edges] or [0])), found, feeder))
        if tried[-1][0] >= GOOD_ENOUGH or len(tried) * len(meters) >= RETRY_METERS * problem.effort:
            break
    return max(tried, key=lambda each: each[0])[1:]


def _reporter(problem: SiteProblem, meters: int) -> Callable[[int], None]:
    placed = 0

    def report(more: int) -> None:
        nonlocal placed
        placed += more
        problem.progress("Placing meters", min(placed / meters, 1.0))

    return report


def _moved(
    found: Topology, ids: Sequence[str], moves: Sequence[Rewiring], previous: Topology | None
) -> tuple[dict[str, str], SureGroups]:
    """A sentence for each meter that is now in another group, as the stretches or the last solves show."""
    nodes = {node.id: node for node in found.nodes if not node.hidden}
    group = {name: (node.transformer, node.phase) for name, node in nodes.items()}
    sure = {
        edge.target: group[edge.target]
        for edge in found.edges
        if edge.target in nodes and (edge.confidence or 0) >= SURE
    }
    earlier = previous.warm_start.groups if previous and isinstance(previous.warm_start, SureGroups) else {}
    was = {name: earlier[name] for name in sure.keys() & earlier.keys()}
    # Many at once is a new view of the same feeder, as when a few more rows first show its phases.
    if sum(was[name] != group[name] for name in was) > max(1, len(was) / 10):
        was = {}
    for move in moves:
        around = [group[ids[meter]] for meter in move.old_neighbours]
        was[ids[move.meter]] = max(around, key=around.count)
    sentences = {
        name: f"{nodes[name].label} moved from {_worded(old)} to {_worded(new)}, as its voltage shows."
        for name, old in sorted(was.items())
        if (new := group[name]) != old and old[0] and new[0] and (old[0] != new[0] or (old[1] and new[1]))
    }
    return sentences, SureGroups({**earlier, **sure})


def _worded(group: Group) -> str:
    transformer, phase = group
    return f"phase {phase} of {transformer}" if phase else f"transformer {transformer}"
