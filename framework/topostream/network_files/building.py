"""What every reader does last: checks a network, and numbers its parallel circuits."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from topostream.core.errors import InputError
from topostream.core.network import SWITCH_REACTANCE, Branch, Bus, ImpedanceUnit, Network


def build_network(
    buses: Iterable[Bus],
    branches: Iterable[Branch],
    place: str,
    base_mva: float = 100.0,
    unit: ImpedanceUnit | None = "pu",
) -> Network:
    """The network, without branches from a bus to itself. ``place`` names the file in errors."""
    listed = tuple(buses)
    ids = Counter(bus.id for bus in listed)
    if not listed:
        raise InputError(f"{place} has no buses; check that it is the whole model.")
    if len(ids) < len(listed):
        raise InputError(f"{place} lists bus {ids.most_common(1)[0][0]} twice; remove one.")
    if not base_mva > 0:
        raise InputError(f"{place} has a base of {base_mva:g} MVA; it must be positive.")
    circuits: dict[frozenset[str], set[str]] = {}
    kept = []
    for branch in branches:
        if absent := branch.pair - ids.keys():
            raise InputError(
                f"{place}: the branch {branch.source}–{branch.target} ends at bus {min(absent)}, which is not among "
                "its buses; add the bus, or remove the branch."
            )
        if branch.source != branch.target:
            used = circuits.setdefault(branch.pair, set())
            circuit, count = branch.circuit, len(used)
            while circuit in used:
                circuit = str(count := count + 1)
            used.add(circuit)
            kept.append(branch if circuit == branch.circuit else replace(branch, circuit=circuit))
    return Network(listed, tuple(kept), base_mva, unit)


def switch(source: str, target: str, *, closed: bool) -> Branch:
    return Branch(source, target, 0.0, SWITCH_REACTANCE, in_service=closed, kind="switch")
