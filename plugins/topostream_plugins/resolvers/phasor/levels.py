"""Works out what the magnitudes mean: line to neutral, line to line or per unit, and each bus's nominal voltage."""

import math
from collections.abc import Iterable
from typing import Literal

from topostream_plugins.resolvers.phasor.search import Wiring
from topostream_plugins.resolvers.phasor.survey import End, PhasorSurvey

Magnitudes = Literal["auto", "line-to-neutral", "line-to-line", "per-unit"]

STANDARD_KV = (
    *(0.208, 0.4, 0.48, 0.69, 4.16, 6.6, 10, 11, 12.47, 13.8, 15, 18, 20, 22, 24, 33, 34.5, 46, 66, 69),
    *(110, 115, 132, 138, 150, 161, 220, 230, 275, 330, 345, 380, 400, 500, 735, 765),
)
"""Nominal line-to-line voltages in common use."""
USUAL, POSSIBLE = (0.96, 1.07), (0.9, 1.1)
"""Operating voltages, as shares of the nominal one."""
MAX_PER_UNIT, MIN_VOLTS = 1.5, 1500.0
"""A magnitude with no unit is per unit below the first and in volts above the second. Between, it may be kV."""
ROOT_3 = math.sqrt(3)


class Levels:
    """The scale of each voltage. Most of a recording's voltages are taken to follow one convention."""

    def __init__(self, survey: PhasorSurvey, wiring: Wiring, stated: Magnitudes) -> None:
        self._survey, self._phasors = survey, survey.layout.phasors
        sizes = {k: float(survey.magnitudes[k]) for k in range(survey.n_voltages) if survey.is_usable(k)}
        has_unit = {k for k in sizes if self._phasors[k].magnitudes[0].unit and not self._phasors[k].per_unit}
        volts = {k: size for k, size in sizes.items() if stated != "per-unit" and (k in has_unit or size > MIN_VOLTS)}
        self.without_unit = [k for k in sizes.keys() - volts.keys() if sizes[k] > MAX_PER_UNIT and stated != "per-unit"]
        """The voltages that may be in volts or in kilovolts."""
        votes = sum(_is_standard(size, USUAL) - _is_standard(size * ROOT_3, USUAL) for size in volts.values())
        self.is_line_to_line = stated == "line-to-line" or (stated == "auto" and votes > 0)
        known = _conventions(wiring)
        self._line_volts: dict[int, float] = {}
        for k, size in volts.items():
            is_line_to_line = self.is_line_to_line
            if stated == "auto":
                is_line_to_line ^= self._is_exception(size, volts.values())
                is_line_to_line = known.get(wiring.buses[k], is_line_to_line)
            self._line_volts[k] = size if is_line_to_line else size * ROOT_3

    def _is_exception(self, size: float, others: Iterable[float]) -> bool:
        """Whether a magnitude is no standard level as it stands, and is one of the recording's by the other reading."""
        usual, factor = (1, ROOT_3) if self.is_line_to_line else (ROOT_3, 1 / ROOT_3)
        return not _is_standard(size * usual, POSSIBLE) and any(_is_near(size * factor, each) for each in others)

    @property
    def has_volts(self) -> bool:
        return bool(self._line_volts)

    def kv(self, voltage: int) -> float | None:
        """The nominal line-to-line voltage: a standard one if that is near, or else the measured one."""
        if voltage not in self._line_volts:
            return None
        measured = self._line_volts[voltage] / 1e3
        # Grids are run a little above their nominal voltage.
        nearest = min(STANDARD_KV, key=lambda kv: abs(math.log(measured / kv / 1.02)))
        return float(nearest) if POSSIBLE[0] < measured / nearest < POSSIBLE[1] else float(f"{measured:.3g}")

    def ohms(self, end: End) -> float | None:
        """The ohms in one unit of the terminal's voltage over its current, or None if that is not known."""
        if end.voltage not in self._line_volts or self._phasors[end.current].per_unit:
            return None
        return self._line_volts[end.voltage] / ROOT_3 / float(self._survey.magnitudes[end.voltage])


def _is_standard(line_volts: float, shares: tuple[float, float]) -> bool:
    return any(shares[0] < line_volts / (1e3 * kv) < shares[1] for kv in STANDARD_KV)


def _is_near(first: float, second: float) -> bool:
    return POSSIBLE[0] < first / second < POSSIBLE[1]


def _conventions(wiring: Wiring) -> dict[int, bool]:
    """Whether a bus's voltage is line to line, where a line seems to give out √3 times the power that it takes."""
    found: dict[int, bool] = {}
    for pair in wiring.pairs:
        for factor, (low, high) in (ROOT_3, pair.ends), (1 / ROOT_3, pair.ends[::-1]):
            if _is_near(abs(pair.reciprocity), factor):
                found |= {wiring.buses[low.voltage]: False, wiring.buses[high.voltage]: True}
    return found
