"""Decides from the data which voltages are those of one bus."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import combinations

import numpy as np

from topostream import RealArray
from topostream_plugins.resolvers.phasor.circuits import Reach
from topostream_plugins.resolvers.phasor.regression import Relation, row_quantile
from topostream_plugins.resolvers.phasor.screening import best_few
from topostream_plugins.resolvers.phasor.survey import End, PhasorSurvey
from topostream_plugins.resolvers.phasor.tolerance import Tolerance

MAX_RATIO_ERROR = 0.04
"""Between two measurements of one voltage, as a complex share of it: 4% or 2.3 degrees."""
STATION_EXCESS = 30.0
"""The variance of the ratio of one bus's two voltages, as a multiple of white noise, up to which it is drift."""
CLOSE = 0.1
"""A ratio is as good as constant if it varies by less than this share of what the ratio to another place does."""
EXPLAINED = 0.7
"""A current that leaves less than this share of a ratio unexplained flows between two voltages of a station."""
TWIN = 0.25
"""A ratio that is all noise means something only if it varies by less than this share of what the usual one does."""
SIGNIFICANT = 1e-6
"""The p-value below which a ratio follows a current. It allows for a thousand tries."""
_TWINS = 4
"""How many of its nearest voltages at other sites each voltage is compared with."""


class Buses:
    """The voltages in groups. `of` has each voltage's bus, which is numbered by its first voltage."""

    def __init__(self, survey: PhasorSurvey) -> None:
        self._survey, self._site_of = survey, survey.layout.site_of[: survey.n_voltages]
        self.of = list(range(survey.n_voltages))
        self._elsewhere = np.where(self._site_of[:, None] != self._site_of, _ratio_variances(survey), np.nan)
        sites = survey.layout.sites
        self._is_stated = [sites[k].stated for k in self._site_of]
        self._stations = [sites[k].station or k for k in self._site_of.tolist()]

    def join_within_stations(self) -> None:
        """The names say that these belong together, so they are one bus unless the data show otherwise."""
        at_station = defaultdict(list)
        for voltage, station in enumerate(self._stations):
            at_station[station].append(voltage)
        pairs = [pair for voltages in at_station.values() for pair in combinations(voltages, 2)]
        nearest = row_quantile(self._elsewhere, 0)
        alike = []
        for (first, second), ratio in zip(pairs, self._survey.fit(pairs), strict=True):
            is_steady = ratio.excess < STATION_EXCESS or ratio.residual < CLOSE**2 * nearest[first]
            if self._is_stated[first] or (ratio.independent and is_steady and _is_unity(ratio, phases=True)):
                alike.append((first, second))
        self._join(self._without_flow(alike, EXPLAINED))
        # A voltage that is out of service cannot be placed, so it stays with its site.
        for first, second in pairs:
            for lost, other in (first, second), (second, first):
                if not self._survey.is_usable(lost) and self.of.count(self.of[lost]) == 1:
                    self._join([(lost, other)])

    def twins(self, tolerance: Tolerance) -> dict[tuple[int, int], Relation]:
        """The voltages of different sites whose ratio varies by no more than noise, and far less than is usual."""
        usual = row_quantile(self._elsewhere, 0.5)
        near = best_few(np.nan_to_num(self._elsewhere / usual[:, None], nan=1.0), _TWINS, TWIN**2)
        pairs = sorted({(min(pair), max(pair)) for pair in near})
        fits = zip(pairs, self._survey.fit(pairs), strict=True)
        return {pair: fit for pair, fit in fits if fit.independent and tolerance.misfit(fit) < 1}

    def join_across_stations(self, twins: Mapping[tuple[int, int], Relation]) -> None:
        """Two PMUs may have different names and stand at one bus."""
        alike = [pair for pair, fit in twins.items() if _is_unity(fit) and not any(self._is_stated[k] for k in pair)]
        self._join(self._without_flow(alike, 1.0))

    def _without_flow(self, pairs: list[tuple[int, int]], limit: float) -> list[tuple[int, int]]:
        """Less those whose ratio follows a current at either site, as it does across a short line or a reactor.

        Such a current leaves less than the share ``limit`` of the ratio's variation unexplained.
        """
        survey, at_site = self._survey, defaultdict(list)
        for column, (site, _) in enumerate(survey.layout.currents, start=survey.n_voltages):
            at_site[site].append(column)
        tried = [
            (pair, End(current, near), far)
            for pair in pairs
            if not self._is_stated[pair[0]]
            for near, far in (pair, pair[::-1])
            for current in at_site[self._site_of[near]]
        ]
        drops = survey.fit([Reach.columns(end, far) for _, end, far in tried])
        flows = survey.fit([(end.current, end.voltage) for _, end, _ in tried])
        apart = {
            pair
            for (pair, _, _), drop, flow in zip(tried, drops, flows, strict=True)
            # The near voltage's noise is in both ratios, and can explain as large a share as it has of the flow.
            if drop.p_value < SIGNIFICANT and drop.unexplained**2 < min(limit**2, 1 - 1 / flow.excess)
        }
        return [pair for pair in pairs if pair not in apart]

    def _join(self, pairs: Iterable[tuple[int, int]]) -> None:
        for pair in pairs:
            low, high = sorted(self.of[k] for k in pair)
            self.of = [low if bus == high else bus for bus in self.of]


def _is_unity(ratio: Relation, *, phases: bool = False) -> bool:
    """With ``phases``, the two may also be different phases whose names did not say so."""
    turns = (0, 1, 2) if phases else (0,)
    return any(abs(ratio.level * cmath.exp(2j * math.pi * k / 3) - 1) < MAX_RATIO_ERROR for k in turns)


@np.errstate(invalid="ignore", divide="ignore")
def _ratio_variances(survey: PhasorSurvey) -> RealArray:
    """For each two voltages, the variance of the logarithm of their ratio, or NaN if they have no time in common."""
    present, logs = np.isfinite(survey.logs).astype(float), np.nan_to_num(survey.logs)
    count, squares, sums = present @ present.T, np.abs(logs) ** 2 @ present.T, logs @ present.T
    second = (squares + squares.T - 2 * (logs @ logs.conj().T).real) / count
    return np.asarray(np.abs(second - np.abs((sums - sums.T) / count) ** 2))
