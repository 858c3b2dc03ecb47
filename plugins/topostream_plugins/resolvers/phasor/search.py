"""Finds where each terminal leads. The sharpest evidence comes first: two ends, then one, then junctions."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations, product
from statistics import median

import numpy as np

from topostream_plugins.resolvers.phasor.buses import Buses
from topostream_plugins.resolvers.phasor.circuits import Impedance, Meeting, Pair, Reach, phase_offset
from topostream_plugins.resolvers.phasor.regression import Relation
from topostream_plugins.resolvers.phasor.screening import best_few
from topostream_plugins.resolvers.phasor.survey import End, Survey
from topostream_plugins.resolvers.phasor.tolerance import MIN_WITNESSES, Tolerance

CANDIDATES = 6
"""Far ends that are fitted for each terminal. Parallel circuits and lines in series give several that look alike."""
SHARP = 0.15
"""A fit that leaves less than this share unexplained needs no knowledge of the noise to be believed."""
MAX_UNEXPLAINED = 0.5
"""Beyond this share, a flow that merely resembles the line's would fit as well."""
MAX_UNEXPLAINED_PAIR = 0.8
"""Two currents may be this noisy, since their means and the voltages must agree too."""
PAIR_ALLOWANCE = 5.0
"""Two currents that agree sharply may have this many times the misfit that other relations may have."""
MAX_MISMATCH = 0.08
"""Of reciprocity: the errors of four instrument transformers of protection class."""
MAX_OFFSET = 1.0
"""Degrees of phase error between two PMUs, unless a fit is sharp. The standard allows each 0.57."""
MIN_SHARPNESS = 5.0
"""Standard errors by which each line to an unmetered bus must differ from none."""
IN_SERIES = 0.05
"""Two currents of one bus that leave less than this share of each other unexplained are one flow."""
MIN_VARIATION = 3.0
"""The variance of a flow, as a multiple of its noise, from which it can be told from other flows."""


@dataclass(frozen=True)
class Wiring:
    """What the currents show."""

    buses: list[int]
    """Each voltage's bus."""
    ends: dict[int, End]
    """Each usable current at its likeliest voltage."""
    pairs: list[Pair]
    spurs: list[tuple[End, End]]
    """The two terminals of each line to a dead end whose flow does not vary."""
    reaches: list[tuple[Reach, bool]]
    """The lines that are measured at one end, each with whether another bus fits as well."""
    junctions: list[list[Meeting]]
    quiet: frozenset[int]
    """The currents whose variation is lost in their noise."""
    tolerance: Tolerance


class Search:
    """One solve. ``alpha`` is the accepted chance that noise alone ties any two terminals."""

    def __init__(self, survey: Survey, alpha: float) -> None:
        self._survey, self._buses = survey, Buses(survey)
        self._buses.join_within_stations()
        self._ends = survey.ends(self._buses.of)
        self._index = {end: k for k, end in enumerate(self._ends)}
        self._screen = survey.screen(self._ends)
        self._likeness = self._screen.currents()
        self._level = alpha / max(len(self._ends) * (len(self._ends) + survey.n_voltages), 1)
        self._taken: set[int] = set()
        """The currents that have been explained."""

    def run(self) -> Wiring:
        alone = self._survey.fit([(end.current, end.voltage) for end in self._ends])
        quiet = frozenset(end.current for end, fit in zip(self._ends, alone, strict=True) if fit.excess < MIN_VARIATION)
        candidates = self._pair_candidates()
        self._tolerance = self._learned(candidates, is_white=2 * len(quiet) > len({end.current for end in self._ends}))
        twins = self._buses.twins(self._tolerance)
        spurs = self._spurs(twins, quiet)
        apart = {self._bus(spur) for spur, _ in spurs}
        self._buses.join_across_stations(
            {k: fit for k, fit in twins.items() if apart.isdisjoint(self._buses.of[v] for v in k)}
        )
        pairs = self._matched([pair for pair in candidates if self._holds(pair)])
        pairs = self._without_onward(pairs)
        self._taken = {end.current for pair in pairs for end in pair.ends}
        spurs = [spur for spur in spurs if self._taken.isdisjoint(end.current for end in spur)]
        self._taken |= {end.current for spur in spurs for end in spur}
        reaches = self._reaches(pairs)
        self._taken |= {reach.end.current for reach, _ in reaches}
        junctions = self._junctions()
        placed = [end for pair in pairs for end in pair.ends] + [reach.end for reach, _ in reaches]
        placed += [end for junction in junctions for meeting in junction for end in meeting.ends]
        ends = {end.current: end for end in [*reversed(self._ends), *placed]}
        return Wiring(self._buses.of, ends, pairs, spurs, reaches, junctions, quiet, self._tolerance)

    def _bus(self, end: End) -> int:
        return self._buses.of[end.voltage]

    def _free(self) -> list[End]:
        return [end for end in self._ends if end.current not in self._taken]

    def _best_pairs(self, ends: Sequence[End], shares: np.ndarray, limit: float) -> list[tuple[End, End]]:
        """Each end with the few at other buses that leave least unexplained."""
        buses, currents = np.array([self._bus(end) for end in ends]), np.array([end.current for end in ends])
        shares = np.where((buses[:, None] == buses) | (currents[:, None] == currents), 1.0, shares)
        # A current that may belong to any of several buses fills as many places.
        places = CANDIDATES * int(np.unique(currents, return_counts=True)[1].max(initial=1))
        best = best_few(shares, places, limit**2)
        return [(ends[i], ends[j]) for i, j in sorted({(min(pair), max(pair)) for pair in best})]

    def _pair_candidates(self) -> list[Pair]:
        """The terminals whose currents agree as those of a passive circuit must, with nothing tapped off between."""
        best = self._best_pairs(self._ends, self._likeness, MAX_UNEXPLAINED_PAIR)
        # A far end that is much less alike than the best is none, and so needs no fit.
        least = self._least_unlike()
        best = [(a, b) for a, b in best if self._unlike(a, b) < max(SHARP**2, 9 * max(least[a], least[b]))]
        fits = iter(self._survey.fit([columns for near, far in best for columns in Pair.columns(near, far)]))
        pairs = [Pair(Reach(a, b.voltage, next(fits)), Reach(b, a.voltage, next(fits)), next(fits)) for a, b in best]
        pairs = [pair for pair in pairs if self._is_passive(pair)]
        tapped = self._survey.fit([Meeting.columns(*pair.ends) for pair in pairs])
        return [pair for pair, tap in zip(pairs, tapped, strict=True) if 2 * tap.residual > pair.forward.drop.residual]

    def _unlike(self, first: End, second: End) -> float:
        return float(self._likeness[self._index[first], self._index[second]])

    def _least_unlike(self) -> dict[End, float]:
        buses = np.array([self._bus(end) for end in self._ends])
        least = np.where(buses[:, None] == buses, 1.0, self._likeness).min(axis=1, initial=1.0)
        return dict(zip(self._ends, least.tolist(), strict=True))

    def _is_passive(self, pair: Pair) -> bool:
        through, drop = pair.through, pair.forward.drop
        if not (pair.forward.is_possible and pair.backward.is_possible and through.p_value < self._level):
            return False
        # Noise in the near current shrinks the slope by about the share of variance that is unexplained.
        error = through.unexplained**2 + 3 * (through.slope_errors[0] / abs(through.slopes[0]))
        error += 3 * drop.level_error / abs(drop.level)
        size, turn = abs(pair.reciprocity), abs(pair.reciprocity.imag / pair.reciprocity)
        # One PMU may give line-to-line voltages or per-unit values and the other not, which a sharp fit outweighs.
        factors = [1.0] + [math.sqrt(3), 1 / math.sqrt(3)] * (through.unexplained < SHARP)
        phasors = self._survey.layout.phasors
        if through.unexplained < SHARP and any(
            phasors[end.voltage].per_unit != phasors[end.current].per_unit for end in pair.ends
        ):
            factors.append(size)
        return math.hypot(min(abs(size / factor - 1) for factor in factors), turn) < MAX_MISMATCH + error

    def _learned(self, pairs: list[Pair], *, is_white: bool) -> Tolerance:
        sharp = [p for p in pairs if p.through.unexplained < SHARP and p.forward.drop.unexplained < MAX_UNEXPLAINED]
        # Each terminal counts once, with its best partner.
        sharp.sort(key=lambda pair: -pair.forward.drop.excess)
        witnesses = list({end.current: pair for pair in sharp for end in pair.ends}.values())
        drops = [pair.forward.drop for pair in witnesses]
        are_lines = len(set(witnesses)) >= MIN_WITNESSES
        if not are_lines:
            others: list[Reach | Meeting] = [*self._reach_candidates(self._ends), *self._meeting_candidates()]
            drops += [
                each.drop
                for each in others
                if each.drop.unexplained < SHARP / 2 and not phase_offset(each.drop) > MAX_OFFSET
            ]
        blocks = int(median(self._survey.present.tolist())) or 1
        return Tolerance.learned(drops, blocks, are_lines=are_lines, is_white=is_white)

    def _holds(self, pair: Pair) -> bool:
        allowance = PAIR_ALLOWANCE if pair.through.unexplained < SHARP else 1.0
        misfits = (self._tolerance.slow_misfit(each) for each in (pair.through, pair.forward.drop))
        is_turned = phase_offset(pair.forward.drop) > MAX_OFFSET and pair.through.unexplained > SHARP
        return self._bus(pair.ends[0]) != self._bus(pair.ends[1]) and max(misfits) < allowance and not is_turned

    def _matched(self, pairs: list[Pair]) -> list[Pair]:
        """The most pairs that share no terminal. Of lines in series, which all fit, the shortest are the real ones."""
        import networkx as nx

        graph: nx.Graph[int] = nx.Graph()
        for pair in sorted(pairs, key=self._cost, reverse=True):
            graph.add_edge(*(end.current for end in pair.ends), pair=pair)
        chosen = []
        for part in (graph.subgraph(members).copy() for members in nx.connected_components(graph)):
            edges = [data for _, _, data in part.edges(data=True)]
            longest = max(self._length(data["pair"].forward) for data in edges) or 1.0
            for data in edges:
                cost = self._cost(data["pair"]) + self._length(data["pair"].forward) / longest
                data["weight"] = max(round(1000 * (8 - cost)), 1)
            chosen += [part.edges[edge]["pair"] for edge in nx.max_weight_matching(part)]
        return sorted(chosen, key=lambda pair: pair.ends[0].current)

    def _cost(self, pair: Pair) -> float:
        """How unlike an ordinary line the pair is, in rough units of log-likelihood."""
        misfit = sum(
            math.log(max(2 * self._tolerance.slow_misfit(each), 1)) for each in (pair.through, pair.forward.drop)
        )
        oddness = sum(2 * each.reversed + (each.value.imag < 0) / 4 for each in pair.impedances)
        return misfit + oddness + min(pair.mismatch / MAX_MISMATCH, 2) ** 2 / 2

    def _length(self, reach: Reach) -> float:
        """The impedance over the voltage squared, which can be compared across levels."""
        return abs(reach.impedance.value) / float(self._survey.magnitudes[reach.end.voltage]) ** 2

    def _without_onward(self, pairs: list[Pair]) -> list[Pair]:
        """Less the pairs in which a terminal only seems reversed, because it carries the same flow on to a third bus."""
        linked = {frozenset(map(self._bus, pair.ends)) for pair in pairs}
        odd = [end for pair in pairs for end, each in zip(pair.ends, pair.impedances, strict=True) if each.reversed]
        onward = {
            reach.end
            for reach in self._reach_candidates(odd)
            if self._fits(reach.drop) and reach.impedance.is_ordinary
            if frozenset((self._bus(reach.end), self._buses.of[reach.far])) not in linked
        }
        return [pair for pair in pairs if onward.isdisjoint(pair.ends)]

    def _spurs(self, twins: Mapping[tuple[int, int], Relation], quiet: frozenset[int]) -> list[tuple[End, End]]:
        """A bus whose only current is steady, and whose voltage follows another's exactly, hangs from that bus."""
        at_bus = defaultdict(list)
        for end in self._ends:
            at_bus[self._bus(end)].append(end)
        found, used = [], set[int]()
        for voltages in sorted(twins, key=lambda pair: twins[pair].excess):
            for tip, root in permutations(self._buses.of[k] for k in voltages):
                for first, second in product(at_bus[tip] if len(at_bus[tip]) == 1 else (), at_bus[root]):
                    if tip != root and {first.current, second.current} <= quiet - used and self._balance(first, second):
                        found.append((first, second))
                        used |= {first.current, second.current}
        return found

    def _balance(self, *ends: End) -> bool:
        """Whether the active power that enters one terminal leaves by the other."""
        fits = self._survey.fit([(end.current, end.voltage) for end in ends])
        squares = [float(self._survey.magnitudes[end.voltage]) ** 2 for end in ends]
        powers = [fit.level.real * square for fit, square in zip(fits, squares, strict=True)]
        return abs(sum(powers)) < sum(
            (MAX_MISMATCH * fit.size + math.sqrt(fit.noise)) * square for fit, square in zip(fits, squares, strict=True)
        )

    def _reach_candidates(self, ends: Sequence[End]) -> list[Reach]:
        if not ends:
            return []
        # Each bus is tried once, by the voltage of it that is missing least.
        present, buses = self._survey.present, np.array(self._buses.of)
        best = {buses[k]: k for k in sorted(range(len(buses)), key=lambda k: (present[k], -k))}
        far = np.array(sorted(best.values()))
        shares = self._screen.voltages()[np.ix_([self._index[end] for end in ends], far)]
        shares[np.array([self._bus(end) for end in ends])[:, None] == buses[far]] = 1.0
        tried = [(ends[i], int(far[j])) for i, j in best_few(shares, CANDIDATES, MAX_UNEXPLAINED**2)]
        fits = self._survey.fit([Reach.columns(*each) for each in tried])
        return [reach for each, fit in zip(tried, fits, strict=True) if (reach := Reach(*each, fit)).is_possible]

    def _fits(self, drop: Relation) -> bool:
        """Whether a relation between voltages is good enough to stand without a second current."""
        is_beyond_doubt = drop.unexplained < SHARP / 2 and not self._tolerance.strain(drop)
        return (
            drop.unexplained < MAX_UNEXPLAINED
            and drop.p_value < self._level
            and self._tolerance.misfit(drop) < 1
            and (phase_offset(drop) < MAX_OFFSET or is_beyond_doubt)
        )

    def _is_credible(self, end: End, impedance: Impedance) -> bool:
        """At a bus with two lines and no load, each current fits the other's line with the opposite sign."""
        if impedance.is_ordinary:
            return True
        siblings = [
            other for other in self._ends if self._bus(other) == self._bus(end) and other.current != end.current
        ]
        alike = [other for other in siblings if self._unlike(end, other) < IN_SERIES**2]
        slopes = (fit.slopes[0] for fit in self._survey.fit([(end.current, end.voltage, o.current) for o in alike]))
        is_shared = [other.current for other, slope in zip(alike, slopes, strict=True) if slope.real < 0]
        # A capacitor with a resistance is not the mirror image of any line.
        is_lossy_capacitor = not impedance.reversed and impedance.value.real > 3 * impedance.error
        return (
            not is_shared
            or is_lossy_capacitor
            or (
                not impedance.reversed
                and self._taken.issuperset(is_shared)
                and not self._mirrors(end, impedance, alike)
            )
        )

    def _mirrors(self, end: End, impedance: Impedance, alike: list[End]) -> bool:
        """Whether one of the currents that are ``alike`` fits the same bus with an ordinary impedance."""
        return any(
            self._fits(reach.drop) and abs(reach.impedance.value + impedance.value) < 0.2 * abs(impedance.value)
            for reach in self._reach_candidates(alike)
        )

    def _reaches(self, pairs: list[Pair]) -> list[tuple[Reach, bool]]:
        by_current = defaultdict(list)
        for reach in self._reach_candidates(self._free()):
            if self._fits(reach.drop) and self._is_credible(reach.end, reach.impedance):
                by_current[reach.end.current].append(reach)
        found = []
        for reaches in by_current.values():
            reaches = [reach for reach in reaches if reach.impedance.is_ordinary] or reaches
            least = min(reach.drop.excess for reach in reaches)
            # Beyond a bus with no load the same current flows on, so of equal fits the nearest bus is the far end.
            first, *others = sorted(
                (r for r in reaches if r.drop.excess < self._tolerance.scatter * least), key=self._length
            )
            found.append((first, any(self._length(other) < 1.2 * self._length(first) for other in others)))
        return found

    def _meeting_candidates(self) -> list[Meeting]:
        ends = self._free()
        shares = self._screen.junctions(np.array([self._index[end] for end in ends], dtype=np.intp))
        best = self._best_pairs(ends, shares, MAX_UNEXPLAINED)
        meetings = map(Meeting, best, self._survey.fit([Meeting.columns(*pair) for pair in best]))
        return [m for m in meetings if m.is_possible and min(z.sharpness for z in m.impedances) > MIN_SHARPNESS]

    def _junctions(self) -> list[list[Meeting]]:
        meetings = [meeting for meeting in self._meeting_candidates() if self._fits(meeting.drop)]
        ordinary = _nearest([meeting for meeting in meetings if all(each.is_ordinary for each in meeting.impedances)])
        met = {end.current for meeting in ordinary for end in meeting.ends}
        odd = [
            meeting
            for meeting in meetings
            if not self._tolerance.strain(meeting.drop) and sum(each.is_ordinary for each in meeting.impedances) == 1
            for end, each in zip(meeting.ends, meeting.impedances, strict=True)
            if not each.is_ordinary and end.current not in met and self._is_credible(end, each)
        ]
        return _grouped(
            meeting for part in (ordinary, odd) for meeting in sorted(part, key=lambda m: m.drop.unexplained)
        )


def _is_same(first: Impedance, second: Impedance) -> bool:
    """Whether two fits of one line agree, as far as noise and the instruments' errors allow."""
    return abs(first.value - second.value) < 4 * math.hypot(first.error, second.error) + 0.05 * abs(second.value)


def _nearest(meetings: list[Meeting]) -> list[Meeting]:
    """Less those that lie beyond a terminal's first junction, to which its current flows on almost unchanged."""
    shortest: dict[int, Impedance] = {}
    sides = [(end.current, each) for m in meetings for end, each in zip(m.ends, m.impedances, strict=True)]
    for current, impedance in sorted(sides, key=lambda side: abs(side[1].value) + 4 * side[1].error):
        shortest.setdefault(current, impedance)
    return [
        meeting
        for meeting in meetings
        if all(_is_same(each, shortest[end.current]) for end, each in zip(meeting.ends, meeting.impedances, strict=True))
    ]


def _grouped(meetings: Iterable[Meeting]) -> list[list[Meeting]]:
    """Meetings that share a terminal are one junction, if they agree on that terminal's bus and impedance."""
    groups: dict[int, list[Meeting]] = {}
    known: dict[int, tuple[End, Impedance]] = {}
    for meeting in meetings:
        new = {end.current: (end, each) for end, each in zip(meeting.ends, meeting.impedances, strict=True)}
        old = {current: known.get(current, side) for current, side in new.items()}
        if all(new[k][0] == old[k][0] and _is_same(new[k][1], old[k][1]) for k in new):
            known |= old
            first, second = (groups.get(current, []) for current in new)
            joined = [*first, *(second if second is not first else ()), meeting]
            groups |= {end.current: joined for each in joined for end in each.ends}
    return list({id(group): group for group in groups.values()}.values())
