"""Reads the file of ``--known``, and puts its pairs in the ids of a recording's sites."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from topostream.core.errors import InputError, unknown_name
from topostream.core.network import Branch, PowerNetwork
from topostream.core.prior import Prior
from topostream.core.sites import Site
from topostream.core.topology import Node
from topostream.network_files.building import bus_called
from topostream.network_files.description import Description
from topostream.network_files.formats import describe
from topostream.network_files.placement import NamePlacement

PairSet = frozenset[frozenset[str]]


def read_prior(path: Path) -> Prior:
    """The prior in a file: a line in service is required, and a pair whose lines are all out of service forbidden."""
    description = describe(path)
    if description.origin == "meters":
        raise InputError(f"{path} lists meters and no edges; give it to --compare instead.")
    for pair, line in description.lines.items():
        if len(pair) == 1 and description.origin == "list":
            raise InputError(f"{path}, line {line}: {min(pair)!r} is linked to itself; an edge needs two channels.")
        if pair in description.forbidden:
            first, last = sorted((line, description.forbidden[pair]))
            source, target = [(b.source, b.target) for b in description.network.branches if b.pair == pair][-1]
            raise InputError(
                f"{path}, lines {first} and {last}: {source}–{target} is both required and forbidden; remove one. "
                "Edges have no direction here."
            )
    branches = description.network.branches
    required = frozenset(branch.pair for branch in branches if branch.in_service)
    return Prior(required, frozenset(branch.pair for branch in branches) - required, _source=(description, str(path)))


def pairs_at_sites(
    prior: Prior, source: tuple[Description, str] | None, sites: Sequence[Site | Node], columns: Collection[str]
) -> tuple[PairSet, PairSet]:
    """The required and the forbidden pairs of sites. ``source`` is what the file said, with the file's name."""
    description, place = source or (_described(prior), "Known edges")
    placement = NamePlacement(description, sites)
    _check(description, placement, columns, place)
    nodes, metered = placement.nodes, set(placement.metered.values())
    if any(branch.kind == "switch" for branch in description.network.branches):
        from topostream.network_files.wiring import fused  # NetworkX is slow to load.

        nodes = fused(description.network, nodes, metered)
    required, forbidden = (_placed(pairs, nodes, metered) for pairs in (prior.required, prior.forbidden))
    if both := required & _placed(description.forbidden, nodes, metered):
        raise InputError(f"{place}: {'–'.join(sorted(min(both)))} is both required and forbidden; remove one.")
    return required, forbidden - required


def _described(prior: Prior) -> Description:
    pairs = sorted(map(sorted, prior.required | prior.forbidden))
    names = dict.fromkeys(name for pair in pairs for name in pair)
    buses = tuple(replace(bus_called(name), id=name) for name in names)
    return Description(PowerNetwork(buses, tuple(Branch(pair[0], pair[-1]) for pair in pairs)), "list")


def _check(description: Description, placement: NamePlacement, columns: Collection[str], place: str) -> None:
    """Every name in a list is a site's. A whole network has buses without sensors, but not only such."""
    strangers = [bus for bus in placement.strangers(columns) if bus.id not in description.hidden]
    for bus in strangers:
        suspect = description.origin == "list" or (description.origin == "table" and placement.meant(bus))
        if suspect or len(strangers) == sum(bus.kind != "star" for bus in description.network.buses):
            rows = [line for pair, line in (description.lines | description.forbidden).items() if bus.id in pair]
            where = f"{place}, line {min(rows)}" if rows else place
            raise InputError(f"{where}: {unknown_name('channel', bus.id, placement.site_names)}")


def _placed(pairs: Iterable[frozenset[str]], nodes: Mapping[str, str], metered: set[str]) -> PairSet:
    ends = (frozenset(nodes[bus] for bus in pair) for pair in pairs)
    return frozenset(pair for pair in ends if len(pair) == 2 and pair <= metered)
