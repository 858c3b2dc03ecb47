"""The three ways in which a terminal can be tied to the rest of the grid, and what a fit says of each.

===========  ===========================================  ==================================
two-ended    I_b = c·V_a + d·I_a, with d near -1          both ends of a line are measured
one-ended    V_b = a·V_a - z·I_a                          the far bus's voltage is measured
junction     V_a - z_a·I_a = k·(V_b - z_b·I_b)            two lines reach one unmetered bus
===========  ===========================================  ==================================

Fixed errors of the instrument transformers only move the coefficients by as much, so the relations stay exact.
"""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property

from topostream_plugins.resolvers.phasor.regression import Relation
from topostream_plugins.resolvers.phasor.survey import End

SAME_LEVEL = 1.2
"""Voltages within this factor are of one level. Taps and long lines stay inside it, and the next level is outside."""
LEVEL_ERROR = 0.01
"""How far from 1 the coefficient a of a line usually is: two voltage transformers' errors, and its charging."""
MAX_DROP = 0.9
"""Across one circuit, as a share of the voltage. It is an angle of some 50 degrees."""
MAX_NEGATIVE_RESISTANCE = 0.15
"""Of the impedance. A phase error between two PMUs' currents and voltages can turn it this far."""
PHASE_ERROR = 0.01
"""Radians between a terminal's voltage and current, with transformers of metering class."""
MAX_PHASE_ERROR = 0.025
"""The same with protection class. A line's resistance is a larger share of its impedance than this."""
AGREEMENT = 0.05
"""Of an impedance: how far two fits of it may differ beyond their noise."""


@dataclass(frozen=True)
class Impedance:
    """A circuit's series impedance, in the units of one end's voltage over that end's current."""

    value: complex
    error: float
    """The root mean square of the complex error that noise leaves."""
    reversed: bool = False
    """True if the fit gave minus this value, because the current is measured the wrong way round."""

    @classmethod
    def oriented(cls, value: complex, error: float, *, is_transformer: bool = False) -> "Impedance":
        """A negative reactance is a series capacitor, unless the resistance is negative too or the voltage changes."""
        if value.imag > 0:
            is_reversed = value.real < -(2 * error + MAX_NEGATIVE_RESISTANCE * abs(value))
        else:
            is_reversed = cls(-value, error).is_lossy or (is_transformer and value.real < abs(value.imag))
        return cls(-value if is_reversed else value, error, is_reversed)

    def agrees(self, value: complex, error: float) -> bool:
        """Whether another fit of the same line could have given ``value``."""
        return abs(value - self.value) < 4 * math.hypot(error, self.error) + AGREEMENT * abs(self.value)

    @property
    def resistance_margin(self) -> float:
        """How far noise and the instruments' phase errors may have moved the resistance."""
        return 2 * self.error + PHASE_ERROR * abs(self.value)

    @property
    def is_lossy(self) -> bool:
        return self.value.real > self.resistance_margin

    @property
    def is_backward(self) -> bool:
        """Whether the fit had a clearly negative resistance, as it has for a line that lies behind a terminal."""
        fitted = -self.value if self.reversed else self.value
        return fitted.real < -2 * self.error - MAX_PHASE_ERROR * abs(fitted)

    @property
    def is_ordinary(self) -> bool:
        """Whether it is inductive, and measured the right way round."""
        return self.value.imag > 0 and not self.reversed

    @property
    def sharpness(self) -> float:
        return abs(self.value) / max(self.error, 1e-300)


def changes_level(ratio: float) -> bool:
    return not 1 / SAME_LEVEL < ratio < SAME_LEVEL


def phase_offset(relation: Relation) -> float:
    """In degrees, how far the angle of the relation's level is from that of a line or a transformer's vector group.

    What the fit's own error can account for is left out.
    """
    angle = math.degrees(cmath.phase(relation.level))
    offset = math.remainder(angle, 30) if changes_level(abs(relation.level)) else angle
    return max(abs(offset) - 2 * math.degrees(relation.level_error / max(abs(relation.level), 1e-300)), 0.0)


@dataclass(frozen=True, eq=False)
class Reach:
    """A terminal's line to a bus whose voltage is measured."""

    end: End
    far: int
    """The far voltage's column."""
    drop: Relation

    @staticmethod
    def columns(end: End, far: int) -> tuple[int, ...]:
        return far, end.voltage, end.current

    def holds_for(self, far: complex, near: complex, current: complex) -> bool:
        """Whether these phasors obey the line's equation. Across a line that has opened, the drop only grows."""
        drop = self.drop
        margin = max(6 * math.sqrt(drop.residual), abs(drop.slopes[0] * drop.centres[0]) / 4)
        return abs(far - drop.level * near - drop.slopes[0] * current) < margin * abs(near)

    @property
    def is_transformer(self) -> bool:
        return changes_level(abs(self.drop.level))

    @cached_property
    def impedance(self) -> Impedance:
        """Referred to the terminal's side."""
        level, slope, error = self.drop.level or 1, self.drop.slopes[0], self.drop.slope_errors[0]
        # Where the flow varied little, the mean drop says more than the fluctuations: a line's level is near 1.
        if abs(level - 1) < 3 * math.hypot(LEVEL_ERROR, self.drop.level_error) and self.drop.centres[0]:
            weight = self.drop.level_error**2 / (self.drop.level_error**2 + LEVEL_ERROR**2)
            slope += weight * (level - 1) / self.drop.centres[0]
            level, error = level - weight * (level - 1), error * math.sqrt(1 - weight)
        ratio = level if self.is_transformer else level / abs(level)
        return Impedance.oriented(-slope / ratio, error / abs(ratio), is_transformer=self.is_transformer)

    @property
    def is_possible(self) -> bool:
        return self.drop.independent > 0 and abs(self.drop.slopes[0] * self.drop.centres[0]) < MAX_DROP * self.drop.size


@dataclass(frozen=True, eq=False)
class Pair:
    """Two terminals that face each other."""

    forward: Reach
    backward: Reach
    through: Relation
    """The far current, from the near voltage and current."""

    @staticmethod
    def columns(near: End, far: End) -> list[tuple[int, ...]]:
        through = far.current, near.voltage, near.current
        return [Reach.columns(near, far.voltage), Reach.columns(far, near.voltage), through]

    @property
    def ends(self) -> tuple[End, End]:
        return self.forward.end, self.backward.end

    @cached_property
    def reciprocity(self) -> complex:
        """1 for any passive circuit, whatever its ratio and phase shift, and -1 if one current is reversed."""
        a, b, c, d = (
            self.forward.drop.level or 1,
            self.forward.drop.slopes[0],
            self.through.level,
            self.through.slopes[0],
        )
        return -(a * d - b * c) * a.conjugate() / a

    @property
    def is_charged(self) -> bool:
        """Whether the circuit draws a current of its own, as a line's capacitance does."""
        return abs(self.through.level) > 4 * self.through.level_error + 1e-3 * self.through.size

    @property
    def is_bare(self) -> bool:
        """Whether it is a reactance and nothing else: a series capacitor or reactor, and no line or transformer."""
        return not (self.is_charged or self.forward.is_transformer or self.impedances[0].is_lossy)

    @property
    def mismatch(self) -> float:
        """How far the `reciprocity` is from 1 or -1."""
        return min(abs(self.reciprocity - 1), abs(self.reciprocity + 1))

    @cached_property
    def impedances(self) -> tuple[Impedance, Impedance]:
        """As seen from each end. Where one end's sign is in doubt, the currents' directions settle it."""
        first, second = self.forward.impedance, self.backward.impedance
        if (first.reversed != second.reversed) == (self.reciprocity.real < 0):
            return first, second
        flips_first = first.reversed if self.reciprocity.real > 0 else first.value.imag < second.value.imag
        flipped = first if flips_first else second
        flipped = replace(flipped, value=-flipped.value, reversed=not flipped.reversed)
        return (flipped, second) if flips_first else (first, flipped)


@dataclass(frozen=True)
class Meeting:
    """Two terminals whose lines end at the same voltage."""

    ends: tuple[End, End]
    drop: Relation

    @staticmethod
    def columns(first: End, second: End) -> tuple[int, ...]:
        return second.voltage, first.voltage, first.current, second.current

    @cached_property
    def impedances(self) -> tuple[Impedance, Impedance]:
        """Each referred to its own terminal's side."""
        level, slopes, errors = self.drop.level or 1, self.drop.slopes, self.drop.slope_errors
        return Impedance.oriented(-slopes[0] / level, errors[0] / abs(level)), Impedance.oriented(slopes[1], errors[1])

    @property
    def sides(self) -> list[tuple[End, Impedance]]:
        return list(zip(self.ends, self.impedances, strict=True))

    @property
    def is_ordinary(self) -> bool:
        return all(each.is_ordinary for each in self.impedances)

    @property
    def is_possible(self) -> bool:
        drops = (abs(slope * centre) for slope, centre in zip(self.drop.slopes, self.drop.centres, strict=True))
        return self.drop.independent > 0 and max(drops) < MAX_DROP * self.drop.size
