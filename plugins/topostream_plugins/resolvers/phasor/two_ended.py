"""Matches the terminals that face each other across a line."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from itertools import combinations

from topostream_plugins.resolvers.phasor.candidates import MAX_MISMATCH, MAX_OFFSET, SHARP, Candidates
from topostream_plugins.resolvers.phasor.circuits import Pair, phase_offset
from topostream_plugins.resolvers.phasor.strings import Strings
from topostream_plugins.resolvers.phasor.tolerance import Tolerance

ALLOWANCE = 5.0
"""Two currents that agree sharply may have this many times the misfit that other relations may have."""

# The matching weighs pairs in rough units of log-likelihood.
PAIR_GAIN = 8.0
"""For each pair. It exceeds the usual penalties, so that as many terminals as possible are matched."""
REVERSED_PENALTY = 2.0
"""For each current that would have to be measured the wrong way round."""
REACTOR_PENALTY = 1.0
"""For a series reactor between lines. The same string read the other way has a capacitor, which is far commoner."""
COMPOUND_PENALTY = 1.0
"""For a line and a capacitor taken as one. The capacitor makes them shorter than the line alone."""
LENGTH_PENALTY = 0.25
"""For the longest of the lines that compete. Lines in series fit when taken together too, and the shortest are real."""
TIE = 0.02
"""Two matchings that differ by less than this cannot be told apart."""


def passive_pairs(candidates: Candidates) -> list[Pair]:
    """The pairs whose currents agree as those of a passive circuit must, with no load tapped off between them."""
    pairs = [pair for pair in candidates.pairs() if _is_passive(pair, candidates)]
    taps = {meeting.ends: meeting.drop.excess for meeting in candidates.met([pair.ends for pair in pairs])}
    # The second current averages the first one's noise down, so only what exceeds the noise can show a tap.
    return [pair for pair in pairs if 2 * taps.get(pair.ends, math.inf) > pair.forward.drop.excess]


def _is_passive(pair: Pair, candidates: Candidates) -> bool:
    if any(
        each.is_backward and candidates.in_series(end) for end, each in zip(pair.ends, pair.impedances, strict=True)
    ):
        return False
    through, drop, phasors = pair.through, pair.forward.drop, candidates.survey.layout.phasors
    if not (pair.forward.is_possible and pair.backward.is_possible and through.p_value < candidates.significance):
        return False
    # Noise in the near current shrinks the slope by about the share of variance that is unexplained.
    error = through.unexplained**2 + 3 * through.slope_errors[0] / abs(through.slopes[0])
    error += 3 * drop.level_error / abs(drop.level)
    size, turn = abs(pair.reciprocity), abs(pair.reciprocity.imag / pair.reciprocity)
    sizes = [1.0]
    if through.unexplained < SHARP:
        # One PMU may give line-to-line voltages and the other not, or a voltage per unit beside amperes.
        is_mixed = len({phasors[column].per_unit for end in pair.ends for column in (end.voltage, end.current)}) > 1
        sizes += [size] if is_mixed else [math.sqrt(3), 1 / math.sqrt(3)]
    return math.hypot(min(abs(size / each - 1) for each in sizes), turn) < MAX_MISMATCH + error


def holds(pair: Pair, tolerance: Tolerance) -> bool:
    """Whether the pair's currents and voltages both leave as little as a line's would."""
    misfit = max(tolerance.slow_misfit(pair.through), tolerance.slow_misfit(pair.forward.drop))
    if pair.through.unexplained < SHARP:
        return misfit < ALLOWANCE
    return misfit < 1 and phase_offset(pair.forward.drop) < MAX_OFFSET


def matched(pairs: list[Pair], candidates: Candidates, tolerance: Tolerance, strings: Strings) -> dict[Pair, bool]:
    """The best pairs that share no terminal, each with whether another wiring would fit as well."""
    import networkx as nx

    graph: nx.Graph[int] = nx.Graph()
    for pair in sorted(pairs, key=lambda pair: -_penalty(pair, tolerance)):
        if len(_buses(pair, candidates)) == 2:
            graph.add_edge(*(end.current for end in pair.ends), pair=pair)
    found: dict[Pair, bool] = {}
    for members in nx.connected_components(graph):
        rivals: list[Pair] = [data["pair"] for _, _, data in graph.edges(sorted(members), data=True)]
        if len(rivals) == 1:
            found[rivals[0]] = False
            continue
        longest = max(candidates.length(pair.forward) for pair in rivals) or 1.0
        reactors, has_lines = _mirrored_reactors(rivals, candidates), not all(pair.is_bare for pair in rivals)
        gains = {
            pair: PAIR_GAIN
            - _penalty(pair, tolerance)
            - LENGTH_PENALTY * candidates.length(pair.forward) / longest
            - COMPOUND_PENALTY * _is_compound(pair, strings)
            - REACTOR_PENALTY * (pair in reactors and has_lines)
            for pair in rivals
        }
        part: nx.Graph[int] = nx.Graph()
        part.add_weighted_edges_from((*_currents(pair), max(round(1e4 * gain), 1)) for pair, gain in gains.items())
        chosen = [graph.edges[edge]["pair"] for edge in nx.max_weight_matching(part)]
        tied = set(_interchangeable(chosen, gains, candidates))
        # In a string, a reversed current hides whether a bare reactance is a capacitor.
        is_reversed = any(each.reversed for pair in chosen for each in pair.impedances)
        is_unclear = (reactors and not has_lines) or (
            is_reversed and len(chosen) > 2 and any(p.is_bare for p in rivals)
        )
        found |= {pair: pair in tied or bool(is_unclear) for pair in chosen}
    doubted = {*_leading_on(found, candidates, tolerance), *_spanning(found, candidates, tolerance)}
    return {pair: found[pair] for pair in sorted(found.keys() - doubted, key=_currents)}


def _currents(pair: Pair) -> tuple[int, int]:
    return pair.ends[0].current, pair.ends[1].current


def _buses(pair: Pair, candidates: Candidates) -> frozenset[int]:
    return frozenset(map(candidates.bus, pair.ends))


def _penalty(pair: Pair, tolerance: Tolerance) -> float:
    misfit = tolerance.surprise(pair.through) + tolerance.surprise(pair.forward.drop)
    reversals = sum(each.reversed for each in pair.impedances)
    return misfit + REVERSED_PENALTY * reversals + min(pair.mismatch / MAX_MISMATCH, 2) ** 2 / 2


def _is_compound(pair: Pair, strings: Strings) -> bool:
    """Whether it is a line and a capacitor. A capacitor alone has no resistance."""
    impedance = pair.impedances[0]
    return (impedance.is_lossy and impedance.value.imag < 0) or strings.compensated(pair) is not None


def _mirrored_reactors(pairs: list[Pair], candidates: Candidates) -> set[Pair]:
    """The bare reactances between two buses whose other terminals show a capacitor there."""
    bare = [pair for pair in pairs if pair.is_bare and not any(each.reversed for each in pair.impedances)]
    capacitors = {_buses(pair, candidates) for pair in bare if pair.impedances[0].value.imag < 0}
    return {pair for pair in bare if pair.impedances[0].value.imag > 0 and _buses(pair, candidates) in capacitors}


def _interchangeable(chosen: list[Pair], gains: Mapping[Pair, float], candidates: Candidates) -> Iterator[Pair]:
    """The pairs that could swap partners at no loss and so link other buses, as two identical strings can."""
    by_currents = {frozenset(_currents(pair)): pair for pair in gains}
    for first, second in combinations(chosen, 2):
        for partners in _currents(second), _currents(second)[::-1]:
            keys = map(frozenset, zip(_currents(first), partners, strict=True))
            swapped = [by_currents[key] for key in keys if key in by_currents]
            is_other = {_buses(each, candidates) for each in swapped} != {
                _buses(p, candidates) for p in (first, second)
            }
            if is_other and sum(gains[each] for each in swapped) > gains[first] + gains[second] - TIE:
                yield from (first, second)


def _leading_on(pairs: Collection[Pair], candidates: Candidates, tolerance: Tolerance) -> list[Pair]:
    """The pairs in which a terminal only seems reversed, because it carries the same flow on to a third bus."""
    linked = {_buses(pair, candidates) for pair in pairs}
    odd = [end for pair in pairs for end, each in zip(pair.ends, pair.impedances, strict=True) if each.reversed]
    onward = {
        reach.end
        for reach in candidates.reaches([end for end in odd if not candidates.siblings(end)])
        if candidates.stands_alone(reach.drop, tolerance) and reach.impedance.is_ordinary
        if frozenset((candidates.bus(reach.end), candidates.buses.of[reach.far])) not in linked
    }
    return [pair for pair in pairs if not onward.isdisjoint(pair.ends)]


def _spanning(pairs: Collection[Pair], candidates: Candidates, tolerance: Tolerance) -> list[Pair]:
    """The pairs whose terminals both reach a bus between them, where only the voltage is measured."""
    ends, between = [end for pair in pairs for end in pair.ends], defaultdict(set)
    for reach in candidates.reaches(ends, ignored=candidates.by_bus().keys()):
        if candidates.stands_alone(reach.drop, tolerance) and not reach.impedance.reversed:
            between[reach.end].add(reach.far)
    return [pair for pair in pairs if between[pair.ends[0]] & between[pair.ends[1]]]
