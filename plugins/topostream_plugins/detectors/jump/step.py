"""A step: the phasors on either side of a sudden change, and the jump between them with its errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from topostream import ComplexArray, Mask, RealArray

DEAD_VOLTAGE = 0.1
"""Below this share of its earlier magnitude a bus is cut off, or has the short circuit itself."""
DIP_VOLTAGE = 0.85
"""Below this share the cause is a short circuit: switching moves a live bus by a few percent."""
SWING_ERROR = 0.25
"""The share of the swing during a step that is taken to be left in the jump after the correction for it."""
DIP_ERROR = 0.1 + 0.01j
"""The error that a short circuit leaves in magnitude and in angle (radians), for each unit of its depth."""
MIN_ERROR = 2e-5
"""Radians, or a share of the magnitude. PMUs resolve no less, and simulated data may have no noise at all."""


@dataclass(frozen=True, eq=False)
class Step:
    """Voltages are handled as logarithms: the real part is the relative magnitude, the imaginary part the angle."""

    sample: int
    """The first row that showed it."""
    start: int
    """The last frame before it, as ``end`` is the first frame after it. Frames count lost ones too."""
    end: int
    before: ComplexArray
    """All phasors over a few frames that end with ``start``; ``after`` begins with ``end``."""
    after: ComplexArray
    lowest: RealArray
    """Each voltage's least magnitude in between."""
    angle_noise: RealArray
    """The covariance of the angles' ambient second differences; ``magnitude_noise`` is the magnitudes' variance."""
    magnitude_noise: RealArray
    sharp: bool
    """False if the signals did not settle or a long gap lies in between. Then only the currents can be read."""

    def joined(self, later: "Step") -> "Step":
        """The whole of this step and a later one, such as a short circuit and its clearing."""
        lowest = np.fmin(self.lowest, later.lowest)
        return replace(self, end=later.end, after=later.after, lowest=lowest, sharp=later.sharp)

    @property
    def n_voltages(self) -> int:
        return len(self.lowest)

    @cached_property
    def ratio(self) -> ComplexArray:
        """Each voltage just after, divided by itself just before."""
        return np.asarray(self.after[0, : self.n_voltages] / self.before[-1, : self.n_voltages])

    @cached_property
    def jump(self) -> ComplexArray:
        """The sudden part of each voltage's change: what the drift before and the swing after do not account for."""
        drift = (self.end - self.start) * (self._slope(self.before) + self._slope(self.after)) / 2
        return np.asarray(np.log(self.ratio * np.exp(-drift)))

    @cached_property
    def valid(self) -> Mask:
        """The voltages whose jump is known."""
        return np.asarray(np.isfinite(self.jump + self.magnitude_noise) & ~self.dead)

    @property
    def dead(self) -> Mask:
        return np.asarray(np.abs(self.ratio) < DEAD_VOLTAGE)

    @property
    def depth(self) -> RealArray:
        """How far each magnitude fell below both its ends in between, as a share of the lower."""
        ends = np.minimum(np.abs(self.before[-1]), np.abs(self.after[0]))[: self.n_voltages]
        return np.asarray(np.nan_to_num(1 - self.lowest / ends).clip(0))

    @property
    def dipped(self) -> bool:
        """Whether a short circuit came and went during the step."""
        return bool(self.depth.max() >= 1 - DIP_VOLTAGE)

    @property
    def ends_in_dip(self) -> bool:
        """Whether a short circuit is still on."""
        return bool(((np.abs(self.ratio) < DIP_VOLTAGE) & ~self.dead).any())

    @cached_property
    def swing(self) -> ComplexArray:
        """One standard error of the jump that comes from the machines' swing. It moves all voltages together."""
        change = self._slope(self.after) - self._slope(self.before)
        return SWING_ERROR * (self.end - self.start) * change

    @cached_property
    def angle_covariance(self) -> RealArray:
        """Of the angles' jumps, leaving out `swing`."""
        own = MIN_ERROR**2 + (DIP_ERROR.imag * self.depth) ** 2
        return self._noise_gain * self.angle_noise + np.diag(own)

    @cached_property
    def magnitude_variance(self) -> RealArray:
        """Of the magnitudes' jumps, leaving out `swing`."""
        return np.asarray(self._noise_gain * self.magnitude_noise + MIN_ERROR**2 + (DIP_ERROR.real * self.depth) ** 2)

    @property
    def angle_error(self) -> RealArray:
        """The whole standard error of each angle's jump."""
        return np.asarray(np.sqrt(np.diag(self.angle_covariance) + self.swing.imag**2))

    @property
    def magnitude_error(self) -> RealArray:
        return np.asarray(np.sqrt(self.magnitude_variance + self.swing.real**2))

    @property
    def _noise_gain(self) -> float:
        """A random walk's variance over the step and in the two slopes, in variances of its second difference."""
        frames, sides = self.end - self.start, len(self.before) - 1
        return (frames + frames**2 / (2 * sides)) * 0.75

    def _slope(self, frames: ComplexArray) -> ComplexArray:
        voltages = frames[:, : self.n_voltages]
        return np.asarray(np.log(voltages[1:] / voltages[:-1]).mean(axis=0))
