"""Strings: lines and series capacitors in a row, through buses that have two terminals and no load.

One flow passes all the terminals of a string, and parallel strings share it in fixed parts. So any two of their
terminals fit each other exactly, and only what real equipment is like can tell which of them do face each other.
"""

import cmath
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from statistics import median

from topostream_plugins.resolvers.phasor.candidates import Candidates
from topostream_plugins.resolvers.phasor.circuits import Impedance, Pair
from topostream_plugins.resolvers.phasor.survey import End

MIN_PAIRS = 10
"""With fewer two-ended lines, the instruments' usual error is not known."""
ASYMMETRY = 3.0
"""A line's two ends differ by less than this many times the median mismatch, which instrument errors make."""
MIN_ASYMMETRY = 0.005
"""And by less than this however good the instruments are."""
COMPENSATION = (0.1, 1.5)
"""The shares of a line's reactance that a series capacitor may cancel."""


@dataclass(frozen=True)
class Compensated:
    """A line with a series capacitor at one end. The bus between them has no PMU."""

    pair: Pair
    impedances: tuple[Impedance, Impedance]
    """From each of the pair's ends to that bus."""


class Strings:
    """What the ``pairs`` that fit say of the strings among them."""

    def __init__(self, pairs: Sequence[Pair], candidates: Candidates) -> None:
        self._candidates = candidates
        mismatches = [pair.mismatch for pair in pairs if not any(map(candidates.in_series, pair.ends))]
        self._usual = median(mismatches) if len(mismatches) >= MIN_PAIRS else None
        self._has_capacitors = any(pair.is_bare and pair.impedances[0].value.imag < 0 for pair in pairs)
        self._longest: dict[int, float] = {}
        for pair in pairs:
            for bus in map(candidates.bus, pair.ends):
                self._longest[bus] = max(self._longest.get(bus, 0.0), candidates.length(pair.forward))

    def is_crossing(self, pair: Pair) -> bool:
        """Whether it looks like a step across to a parallel string: next to no impedance, or unlike flows."""
        if not all(map(self._candidates.in_series, pair.ends)) or pair.forward.is_transformer:
            return False
        longest = min(self._longest[self._candidates.bus(end)] for end in pair.ends)
        is_short = self._candidates.length(pair.forward) < COMPENSATION[0] * longest
        unlike = max(abs(_asymmetry(pair).real), abs(abs(pair.reciprocity) - 1))
        return self.compensated(pair) is None and (is_short or self._is_beyond_errors(pair, unlike))

    def compensated(self, pair: Pair) -> Compensated | None:
        """The pair as a line and a capacitor, if only that explains why its two ends differ.

        A line looks the same from both ends. A reactance X before it adds X·B to one side, with B the line's charging.
        A shunt reactor at one end does the like, so this is believed only in a grid that shows capacitors elsewhere.
        """
        asymmetry = abs(_asymmetry(pair).real)
        # One bad instrument would show as much in the mismatch.
        if not (
            self._usual and self._is_beyond_errors(pair, asymmetry) and asymmetry > 1.5 * abs(abs(pair.reciprocity) - 1)
        ):
            return None
        if pair.forward.is_transformer or not (pair.is_charged and self._has_capacitors):
            return None
        if any(each.reversed for each in pair.impedances) or pair.through.level.imag < 0:
            return None
        charging, total = pair.through.level, pair.impedances[0]
        near = (-_asymmetry(pair) * pair.forward.drop.level / charging).imag
        capacitor = -1j * abs(near)
        line = total.value - capacitor * min(abs(pair.forward.drop.level), abs(pair.backward.drop.level))
        if not COMPENSATION[0] * line.imag < abs(near) < COMPENSATION[1] * line.imag:
            return None
        error = max(total.error, self._usual / abs(charging))
        parts = Impedance(capacitor, error), Impedance(line, error)
        return Compensated(pair, parts if near < 0 else (parts[1], parts[0]))

    def _is_beyond_errors(self, pair: Pair, difference: float) -> bool:
        """Whether noise and the usual errors of instruments cannot make the pair's ends differ by this share."""
        noise = 3 * (pair.forward.drop.level_error + pair.through.slope_errors[0])
        return self._usual is not None and difference > max(ASYMMETRY * self._usual, MIN_ASYMMETRY) + noise


def _asymmetry(pair: Pair) -> complex:
    """The logarithm of the voltages' ratio with no current, over the currents' ratio with no voltage."""
    ratio = (pair.forward.drop.level or 1) / pair.through.slopes[0]
    return cmath.log(ratio if ratio.real > 0 else -ratio)


def behind(end: End, pairs: Collection[Pair], candidates: Candidates) -> set[int]:
    """The buses that the flow of ``end`` has passed. Its current fits their voltages too, with the wrong sign."""
    facing = {near: far for pair in pairs for near, far in (pair.ends, pair.ends[::-1])}
    buses: set[int] = set()
    ends: Iterable[End] = [end]
    while ends := [facing[other] for each in ends for other in candidates.in_series(each) if other in facing]:
        ends = [each for each in ends if candidates.bus(each) not in buses]
        buses.update(map(candidates.bus, ends))
    return buses
