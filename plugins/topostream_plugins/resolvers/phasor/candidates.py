"""Proposes and fits the far ends that each terminal may have. Choosing among them is left to the callers."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from topostream import RealArray
from topostream_plugins.resolvers.phasor.buses import Buses
from topostream_plugins.resolvers.phasor.circuits import Meeting, Pair, Reach, phase_offset
from topostream_plugins.resolvers.phasor.regression import Relation
from topostream_plugins.resolvers.phasor.screening import best_few
from topostream_plugins.resolvers.phasor.survey import End, PhasorSurvey
from topostream_plugins.resolvers.phasor.tolerance import Tolerance

MAX_FAR_ENDS = 8
"""Buses or junctions that are fitted for each terminal, best first."""
MAX_PARTNERS = 32
"""Currents that are fitted for each terminal. Parallel strings of lines and capacitors give many that look alike."""
SHARP = 0.15
"""A fit that leaves less than this share unexplained needs no knowledge of the noise to be believed."""
MAX_UNEXPLAINED = 0.5
"""Beyond this share, a flow that merely resembles the line's would fit as well."""
MAX_UNEXPLAINED_PAIR = 0.8
"""Two currents may be this noisy, since their means and the voltages must agree too."""
MAX_OFFSET = 1.0
"""Degrees of phase error between two PMUs, unless a fit is very sharp. The standard allows each 0.57."""
MIN_SHARPNESS = 5.0
"""Standard errors by which each line to an unmetered bus must differ from none."""
MAX_MISMATCH = 0.08
"""Between what should be equal flows: the errors of four instrument transformers of protection class."""
ONE_FLOW = 0.05
"""Two currents that leave less than this share of each other unexplained are as good as one flow."""
ONLY_NOISE = 1.5
"""So are two that leave less than this many times their white noise."""


class Candidates:
    """The terminals of one solve. ``alpha`` is the accepted chance that noise alone ties any two of them."""

    def __init__(self, survey: PhasorSurvey, buses: Buses, alpha: float) -> None:
        self.survey, self.buses, self.ends = survey, buses, survey.ends(buses.of)
        self.significance = alpha / max(len(self.ends) * (len(self.ends) + survey.n_voltages), 1)
        self._index = {end: k for k, end in enumerate(self.ends)}
        self._screen = survey.screen(self.ends)
        self._unlike = self._screen.currents()

    def bus(self, end: End) -> int:
        return self.buses.of[end.voltage]

    def by_bus(self) -> dict[int, list[End]]:
        found = defaultdict(list)
        for end in self.ends:
            found[self.bus(end)].append(end)
        return found

    def length(self, reach: Reach) -> float:
        """The impedance over the voltage squared, which can be compared across levels."""
        return abs(reach.impedance.value) / float(self.survey.magnitudes[reach.end.voltage]) ** 2

    def siblings(self, end: End, limit: float = ONE_FLOW) -> list[End]:
        """The bus's other terminals whose currents leave less than ``limit`` of that of ``end`` unexplained."""
        alike = (self.ends[k] for k in np.flatnonzero(self._unlike[self._index[end]] < limit**2))
        return [other for other in alike if self.bus(other) == self.bus(end) and other.current != end.current]

    def in_series(self, end: End) -> list[End]:
        """The terminals by which the flow of ``end`` leaves its bus again, as at a bus with two lines and no load."""
        others = self.siblings(end, MAX_UNEXPLAINED)
        fits = self.survey.fit([(end.current, end.voltage, other.current) for other in others])
        return [
            other
            for other, fit in zip(others, fits, strict=True)
            # Noise in the other current shrinks the slope by about the share of variance that is unexplained.
            if abs(fit.slopes[0] + 1) < MAX_MISMATCH + fit.unexplained**2
            if fit.unexplained < ONE_FLOW or fit.excess < ONLY_NOISE
        ]

    def stands_alone(self, drop: Relation, tolerance: Tolerance) -> bool:
        """Whether a relation between voltages is good enough to be believed without a second current."""
        is_beyond_doubt = drop.unexplained < SHARP / 2 and not tolerance.strain(drop)
        return (
            drop.unexplained < (SHARP if tolerance.strain(drop) > 0.5 else MAX_UNEXPLAINED)
            and drop.p_value < self.significance
            and tolerance.misfit(drop) < 1
            and (phase_offset(drop) < MAX_OFFSET or is_beyond_doubt)
        )

    def pairs(self) -> list[Pair]:
        """The terminals at different buses whose currents change together."""
        shares = self._between_buses(self.ends, self._unlike)
        # A partner that leaves three times as much unexplained as the best one does is none.
        least = shares.min(axis=1, initial=1.0)
        shares[shares > np.maximum(9 * np.maximum(least[:, None], least), ONE_FLOW**2)] = 1.0
        best = self._best_pairs(self.ends, shares, MAX_PARTNERS, MAX_UNEXPLAINED_PAIR)
        fits = iter(self.survey.fit([columns for near, far in best for columns in Pair.columns(near, far)]))
        return [Pair(Reach(a, b.voltage, next(fits)), Reach(b, a.voltage, next(fits)), next(fits)) for a, b in best]

    def reaches(self, ends: Sequence[End], ignored: Collection[int] = ()) -> list[Reach]:
        """The buses, but for the ``ignored`` ones, to which the drop follows each terminal's current."""
        if not ends:
            return []
        # Each bus is tried once, by the voltage of it that is missing least.
        present, buses = self.survey.present, np.array(self.buses.of)
        order = np.argsort(-present[: len(buses)], kind="stable")
        far = np.sort(order[np.unique(buses[order], return_index=True)[1]])
        shares = self._screen.voltages[[self._index[end] for end in ends]][:, far]
        shares[np.array([self.bus(end) for end in ends])[:, None] == buses[far]] = 1.0
        shares[:, [bus in ignored for bus in buses[far].tolist()]] = 1.0
        tried = [(ends[i], int(far[j])) for i, j in best_few(shares, MAX_FAR_ENDS, MAX_UNEXPLAINED**2)]
        fits = self.survey.fit([Reach.columns(*each) for each in tried])
        return [reach for each, fit in zip(tried, fits, strict=True) if (reach := Reach(*each, fit)).is_possible]

    def meetings(self, ends: Sequence[End]) -> list[Meeting]:
        """The pairs of ``ends`` whose two currents explain the drop between their buses."""
        shares = self._screen.junctions(np.array([self._index[end] for end in ends], dtype=np.intp))
        return self.met(self._best_pairs(ends, self._between_buses(ends, shares), MAX_FAR_ENDS, MAX_UNEXPLAINED))

    def met(self, pairs: Sequence[tuple[End, End]]) -> list[Meeting]:
        """Those of ``pairs`` in which each of the two currents has a clear part."""
        meetings = map(Meeting, pairs, self.survey.fit([Meeting.columns(*pair) for pair in pairs]))
        return [m for m in meetings if m.is_possible and min(z.sharpness for z in m.impedances) > MIN_SHARPNESS]

    def _between_buses(self, ends: Sequence[End], shares: RealArray) -> RealArray:
        buses, currents = np.array([self.bus(end) for end in ends]), np.array([end.current for end in ends])
        return np.where((buses[:, None] == buses) | (currents[:, None] == currents), 1.0, shares)

    @staticmethod
    def _best_pairs(ends: Sequence[End], shares: RealArray, count: int, limit: float) -> list[tuple[End, End]]:
        # A current that may belong to any of several buses fills as many places.
        count *= int(np.unique([end.current for end in ends], return_counts=True)[1].max(initial=1))
        best = {(min(pair), max(pair)) for pair in best_few(shares, count, limit**2)}
        return [(ends[i], ends[j]) for i, j in sorted(best)]
