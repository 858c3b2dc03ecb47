"""Finds the metered bus at the far end of a terminal that faces no other."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import permutations, product

from topostream_plugins.resolvers.phasor.candidates import MAX_MISMATCH, Candidates
from topostream_plugins.resolvers.phasor.circuits import Impedance, Meeting, Pair, Reach
from topostream_plugins.resolvers.phasor.regression import Relation
from topostream_plugins.resolvers.phasor.strings import behind
from topostream_plugins.resolvers.phasor.survey import End
from topostream_plugins.resolvers.phasor.tolerance import Tolerance

AS_NEAR = 1.2
"""A second bus that fits, and is within this factor as near as the first, may as well be the far end."""


def far_buses(
    ends: Sequence[End], pairs: Collection[Pair], candidates: Candidates, tolerance: Tolerance
) -> dict[Reach, bool]:
    """The line of each of ``ends`` that reaches a metered bus, with whether another bus would fit as well."""
    by_current, free = defaultdict(list), defaultdict(list)
    for end in ends:
        free[candidates.bus(end)].append(end)
    # What enters these by one measured line leaves by another, so they have no third.
    full = {candidates.bus(end) for end in candidates.ends if candidates.in_series(end)} if ends else set()
    for reach in candidates.reaches(ends, ignored=full):
        if candidates.buses.of[reach.far] in behind(reach.end, pairs, candidates):
            continue
        if candidates.stands_alone(reach.drop, tolerance) and not is_mirage(reach.end, reach.impedance, candidates):
            # If a current at the far bus has a part in the drop, both lines end at an unmetered bus between.
            meetings = candidates.met([(reach.end, other) for other in free[candidates.buses.of[reach.far]]])
            if not any(is_plausible(each, candidates) and tolerance.misfit(each.drop) < 1 for each in meetings):
                by_current[reach.end.current].append(reach)
    return dict(_first_of(reaches, candidates, tolerance) for reaches in by_current.values())


def is_mirage(end: End, impedance: Impedance, candidates: Candidates) -> bool:
    """At a bus with two lines and no load, each current fits the other's line with the opposite sign."""
    if (impedance.is_ordinary and not impedance.is_backward) or not (others := candidates.in_series(end)):
        return False
    mirrored = (reach.impedance for reach in candidates.reaches(others))
    return (
        impedance.reversed
        or impedance.is_backward
        or any(
            each.is_ordinary and each.is_lossy and each.agrees(-impedance.value, impedance.error) for each in mirrored
        )
    )


def is_plausible(meeting: Meeting, candidates: Candidates) -> bool:
    """Whether each side is a line, or a capacitor that leads on from a bus in a string, and at most one is neither."""
    if any(is_mirage(*side, candidates) for side in meeting.sides):
        return False
    return any(each.is_ordinary for each in meeting.impedances) or all(map(candidates.in_series, meeting.ends))


def _first_of(reaches: list[Reach], candidates: Candidates, tolerance: Tolerance) -> tuple[Reach, bool]:
    """Beyond a bus with no load the same current flows on, so of buses that fit equally the nearest is the far end."""
    reaches = [reach for reach in reaches if not reach.impedance.reversed] or reaches
    least = min(reach.drop.excess for reach in reaches)
    equal = sorted((each for each in reaches if each.drop.excess < tolerance.scatter * least), key=candidates.length)
    # A capacitor shortens the way, but resistance only grows along it.
    lowest = min((each.impedance for each in equal), key=lambda each: each.value.real + each.resistance_margin)
    limit = lowest.value.real + lowest.resistance_margin
    near = [each for each in equal if each.impedance.value.real - each.impedance.resistance_margin <= limit]
    same_level = [each for each in near if not each.is_transformer]
    if lowest.is_lossy and len(same_level) > 1:
        return max(same_level, key=lambda each: each.impedance.value.imag), True
    return near[0], any(candidates.length(each) < AS_NEAR * candidates.length(near[0]) for each in near[1:])


def spurs(
    twins: Mapping[tuple[int, int], Relation], quiet: frozenset[int], candidates: Candidates
) -> list[tuple[End, End]]:
    """A bus whose only current is steady, and whose voltage follows another's exactly, hangs from that bus."""
    at_bus, found, used = candidates.by_bus(), [], set[int]()
    for voltages in sorted(twins, key=lambda pair: twins[pair].excess):
        for tip, root in permutations(candidates.buses.of[k] for k in voltages):
            for ends in product(at_bus[tip] if len(at_bus[tip]) == 1 and tip != root else (), at_bus[root]):
                if (currents := {end.current for end in ends}) <= quiet - used and _balance(ends, candidates):
                    found.append(ends)
                    used |= currents
    return found


def _balance(ends: Sequence[End], candidates: Candidates) -> bool:
    """Whether the active power that enters one terminal leaves by the other."""
    total = margin = 0.0
    for end, fit in zip(ends, candidates.survey.fit([(end.current, end.voltage) for end in ends]), strict=True):
        square = float(candidates.survey.magnitudes[end.voltage]) ** 2
        total += fit.level.real * square
        margin += (MAX_MISMATCH * fit.size + math.sqrt(fit.noise)) * square
    return abs(total) < margin
