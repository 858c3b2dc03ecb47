"""Fits the operator's model to the sites of a stream."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from topostream.core.network import Bus, PowerNetwork, match_sites
from topostream.core.sites import Site
from topostream.core.wording import listed
from topostream.plugin_api.detector import WatchedGrid


def watched_grid(sites: Iterable[Site], rate: float | None, model: PowerNetwork | None) -> WatchedGrid:
    """What a detector is told of a stream. In its model, buses that closed switches join are one."""
    sites = tuple(sites)
    if model is None:
        return WatchedGrid(sites, rate)
    model, nodes = bus_branch_model(model, match_sites(model, sites), {site.id for site in sites})
    return WatchedGrid(sites, rate, model, nodes)


def bus_branch_model(
    model: PowerNetwork, nodes: Mapping[str, str], metered: Collection[str]
) -> tuple[PowerNetwork, dict[str, str]]:
    """The model with each group of buses behind closed switches made one, and the node id of each bus that is left.

    ``nodes`` has a node id for every bus. Two of the ``metered`` nodes are never made one.
    """
    if not any(branch.kind == "switch" for branch in model.branches):
        return model, dict(nodes)
    from topostream.network_files.wiring import fused  # NetworkX is slow to load.

    bus_of = {node: bus for bus, node in nodes.items()}
    into = {bus: bus_of[node] for bus, node in fused(model, nodes, metered).items()}
    buses = {bus.id: bus for bus in model.buses if into[bus.id] == bus.id}
    for bus in model.buses:
        if into[bus.id] != bus.id:
            buses[into[bus.id]] = _together(buses[into[bus.id]], bus)
    branches = (replace(branch, source=into[branch.source], target=into[branch.target]) for branch in model.branches)
    kept = tuple(branch for branch in branches if branch.source != branch.target)
    return replace(model, buses=tuple(buses.values()), branches=kept), {bus: nodes[bus] for bus in buses}


def joined_by_detour(grid: WatchedGrid | None, a: str, b: str | None) -> bool:
    """Whether the model joins two sites through buses without sensors, which couples them as a line would."""
    if grid is None or grid.model is None:
        return False
    neighbours: dict[str | None, set[str]] = defaultdict(set)
    for branch in grid.model.branches:
        if branch.in_service:
            neighbours[grid.nodes[branch.source]].add(grid.nodes[branch.target])
            neighbours[grid.nodes[branch.target]].add(grid.nodes[branch.source])
    passed = {site.id for site in grid.sites}
    frontier = neighbours[a] - passed
    while frontier and frontier.isdisjoint(neighbours[b]):
        passed |= frontier
        frontier = {far for node in frontier for far in neighbours[node]} - passed
    return bool(frontier)


def model_warnings(grid: WatchedGrid) -> list[str]:
    """Sentences on where the model does not fit the stream, or lacks what naming a line needs."""
    if grid.model is None:
        return []
    placed, found = set(grid.nodes.values()), []
    if strangers := [site.label for site in grid.sites if site.id not in placed]:
        found.append(
            f"The model has no bus for {listed(strangers)}; call a site by its bus's name or number, such as bus3, "
            "or map it with --sites."
        )
    if not any(branch.x for branch in grid.model.branches):
        found.append("The model has no reactances, so lines that it names from voltages are less certain.")
    return found


def _together(bus: Bus, other: Bus) -> Bus:
    kind = other.kind if other.kind in ("generator", "slack") and bus.kind != "slack" else bus.kind
    sums = bus.load + other.load, bus.generation + other.generation, bus.shunt + other.shunt
    return replace(bus, kind=kind, load=sums[0], generation=sums[1], shunt=sums[2])
