"""The steps that the readers share in building a network."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from topostream.core.errors import InputError
from topostream.core.network import SWITCH_REACTANCE, Branch, Bus, ImpedanceUnit, PowerNetwork

BASE_MVA = 100.0
"""The base for a file that states none."""


def build_network(
    buses: Iterable[Bus],
    branches: Iterable[Branch],
    place: str,
    base_mva: float = BASE_MVA,
    unit: ImpedanceUnit | None = "pu",
    *,
    ordered: bool = False,
    may_be_empty: bool = False,
) -> PowerNetwork:
    """The network, without branches from a bus to itself. ``place`` names the file in errors."""
    listed = tuple(buses)
    ids = Counter(bus.id for bus in listed)
    if not listed and not may_be_empty:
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
    return PowerNetwork(listed, tuple(kept), base_mva, unit, ordered)


def switch(source: str, target: str, *, closed: bool) -> Branch:
    return Branch(source, target, 0.0, SWITCH_REACTANCE, in_service=closed, kind="switch")


def bus_called(name: str) -> Bus:
    """The bus that a table calls ``name``. A spreadsheet's 3.0 is bus 3."""
    whole = re.fullmatch(r"([0-9]{1,18})(?:[.,]0+)?", name)
    if whole:
        return Bus(whole[1], int(whole[1]), whole[1])
    numbered = re.fullmatch(r"(?i)bus[ _-]?([0-9]{1,18})", name)
    return Bus(name, int(numbered[1]) if numbered else None, name)


def per_unit(branch: Branch, kv: float | None, base_mva: float = BASE_MVA) -> Branch:
    """A branch in ohms and siemens, put per unit. Without ``kv`` its impedance is unknown."""
    if not kv:
        return replace(branch, r=None, x=None, b=0.0)
    ohms = kv**2 / base_mva
    return replace(branch, r=branch.r and branch.r / ohms, x=branch.x and branch.x / ohms, b=branch.b * ohms)


def star_legs(between: Sequence[complex]) -> list[complex]:
    """The impedances from three windings to their star point, given those of the pairs 1–2, 2–3 and 3–1."""
    legs = (sum(between) / 2 - between[(k + 1) % 3] for k in range(3))
    return [leg if abs(leg) > SWITCH_REACTANCE else 1j * SWITCH_REACTANCE for leg in legs]
