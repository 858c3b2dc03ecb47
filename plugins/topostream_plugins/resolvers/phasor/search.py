"""Finds where each terminal leads. The sharpest evidence comes first: two ends, then one, then junctions."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median

from topostream_plugins.resolvers.phasor.buses import Buses
from topostream_plugins.resolvers.phasor.candidates import MAX_OFFSET, MAX_UNEXPLAINED, SHARP, Candidates
from topostream_plugins.resolvers.phasor.circuits import Meeting, Pair, Reach, phase_offset
from topostream_plugins.resolvers.phasor.junctions import junctions
from topostream_plugins.resolvers.phasor.one_ended import far_buses, spurs
from topostream_plugins.resolvers.phasor.regression import Relation
from topostream_plugins.resolvers.phasor.strings import Compensated, Strings, behind
from topostream_plugins.resolvers.phasor.survey import End, PhasorSurvey
from topostream_plugins.resolvers.phasor.tolerance import Tolerance
from topostream_plugins.resolvers.phasor.two_ended import holds, matched, passive_pairs

MIN_VARIATION = 3.0
"""The variance of a flow, as a multiple of its noise, from which it can be told from other flows."""
MIN_WITNESSES = 3
"""With fewer two-ended lines to learn the noise from, the best fit is taken as typical, as any other may be false."""


@dataclass(frozen=True)
class Wiring:
    """What the currents show."""

    buses: list[int]
    """Each voltage's bus."""
    ends: dict[int, End]
    """Each usable current at its likeliest voltage."""
    pairs: dict[Pair, bool]
    """The lines that are measured at both ends, each with whether another wiring would fit as well."""
    compensated: dict[Pair, Compensated]
    """Those of them that are a line and a series capacitor."""
    reaches: dict[Reach, bool]
    """Likewise those that are measured at one end."""
    spurs: list[tuple[End, End]]
    """The two terminals of each line to a dead end whose flow does not vary."""
    junctions: list[list[Meeting]]
    quiet: frozenset[int]
    """The currents whose variation is lost in their noise."""
    tolerance: Tolerance


def search(survey: PhasorSurvey, alpha: float) -> Wiring:
    """The wiring. ``alpha`` is the accepted chance that noise alone ties any two terminals."""
    buses = Buses(survey)
    buses.join_within_stations()
    candidates = Candidates(survey, buses, alpha)
    every = candidates.ends
    alone = survey.fit([(end.current, end.voltage) for end in every])
    quiet = frozenset(end.current for end, fit in zip(every, alone, strict=True) if fit.excess < MIN_VARIATION)
    possible = passive_pairs(candidates)
    tolerance = _tolerance(possible, candidates, is_white=2 * len(quiet) > len({end.current for end in every}))
    possible = [pair for pair in possible if holds(pair, tolerance)]

    twins = buses.twins(tolerance)
    dead_ends = spurs(twins, quiet, candidates)
    buses.join_across_stations(_of_one_bus(twins, dead_ends, possible, candidates))

    strings = Strings(possible, candidates)
    crossings = [pair for pair in possible if strings.is_crossing(pair)]
    pairs = matched([pair for pair in possible if pair not in crossings], candidates, tolerance, strings)
    placed = {end.current: end for pair in pairs for end in pair.ends}
    dead_ends = [spur for spur in dead_ends if placed.keys().isdisjoint(end.current for end in spur)]
    placed |= {end.current: end for spur in dead_ends for end in spur}
    reaches = far_buses([end for end in every if end.current not in placed], pairs, candidates, tolerance)
    placed |= {reach.end.current: reach.end for reach in reaches}
    hidden = junctions([end for end in every if end.current not in placed], candidates, tolerance)
    placed |= {end.current: end for junction in hidden for meeting in junction for end in meeting.ends}
    # A real circuit may look like a crossing too. Then its terminals fit nothing else, and its string goes on.
    crossings = [pair for pair in crossings if placed.keys().isdisjoint(end.current for end in pair.ends)]
    crossings = [pair for pair in crossings if all(behind(end, pairs, candidates) for end in pair.ends)]
    pairs |= dict.fromkeys(late := matched(crossings, candidates, tolerance, strings), True)
    placed |= {end.current: end for pair in late for end in pair.ends}
    ends = {end.current: end for end in reversed(every)} | placed
    compensated = {pair: parts for pair in pairs if (parts := strings.compensated(pair))}
    return Wiring(buses.of, ends, pairs, compensated, reaches, dead_ends, hidden, quiet, tolerance)


def _tolerance(pairs: list[Pair], candidates: Candidates, *, is_white: bool) -> Tolerance:
    """Learned from the lines whose two currents agree sharply, since those are known without it."""
    sharp = [p for p in pairs if p.through.unexplained < SHARP and p.forward.drop.unexplained < MAX_UNEXPLAINED]
    # Each terminal counts once, with its best partner.
    sharp.sort(key=lambda pair: -pair.forward.drop.excess)
    witnesses = [pair.forward.drop for pair in {end.current: pair for pair in sharp for end in pair.ends}.values()]
    are_lines = len(witnesses) >= 2 * MIN_WITNESSES
    if not are_lines:
        others: list[Reach | Meeting] = [*candidates.reaches(candidates.ends), *candidates.meetings(candidates.ends)]
        drops = (each.drop for each in others)
        witnesses += [drop for drop in drops if drop.unexplained < SHARP and phase_offset(drop) < MAX_OFFSET]
    blocks = int(median([count for count in candidates.survey.present.tolist() if count] or [1]))
    return Tolerance.learned(witnesses, blocks, are_lines=are_lines, is_white=is_white)


def _of_one_bus(
    twins: Mapping[tuple[int, int], Relation],
    dead_ends: list[tuple[End, End]],
    pairs: list[Pair],
    candidates: Candidates,
) -> dict[tuple[int, int], Relation]:
    """Less the twins that the currents show to be two places."""
    tips = {candidates.bus(tip) for tip, _ in dead_ends}
    # A capacitor can cancel a line's reactance, but not its charging.
    charged = {frozenset(map(candidates.bus, pair.ends)) for pair in pairs if pair.is_charged}
    at_bus = candidates.by_bus()

    def are_apart(buses: frozenset[int]) -> bool:
        # The middles of two identical strings have one voltage, and each passes on a flow of its own.
        pass_on = all(any(candidates.in_series(end) for end in at_bus[bus]) for bus in buses)
        return pass_on or buses in charged or not tips.isdisjoint(buses)

    return {pair: fit for pair, fit in twins.items() if not are_apart(frozenset(candidates.buses.of[k] for k in pair))}
