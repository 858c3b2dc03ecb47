"""The block means made ready for fitting: which values to trust, and which voltage each current may go with."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from topostream import ComplexArray, Mask, RealArray
from topostream_plugins.resolvers.phasor.regression import MIN_BLOCKS, Relation, Samples, fit_relations, row_quantile
from topostream_plugins.resolvers.phasor.screening import Screen
from topostream_plugins.resolvers.phasor.sums import Blocks, PhasorLayout

GROSS = 8.0
"""A block is bad if it is this many times further from a phasor's median than nine blocks in ten are."""
DEAD = 0.3
"""Of a voltage's usual magnitude. Below it the bus is switched off or faulted."""
IDLE = 0.01
"""Of a current's largest magnitude. Below it the line is open, and no longer ties its two voltages."""


@dataclass(frozen=True)
class End:
    """A current with a voltage that it may have been measured at. Both are columns of the sums."""

    current: int
    voltage: int


class PhasorSurvey:
    """What is known of each phasor before any two are compared."""

    def __init__(self, layout: PhasorLayout, blocks: Blocks) -> None:
        self.layout, self.n_voltages = layout, len(layout.voltages)
        coverage = blocks.coverage.T.astype(float)
        # A mean over part of a block does not match the others' means, so it serves only for want of whole ones.
        usual = row_quantile(np.where(coverage > 0, coverage, np.nan), 0.5)
        means = np.where(coverage >= 0.995 * usual[:, None], blocks.means.T, np.nan).astype(np.complex128, order="C")
        self._unfiltered = means.copy()
        voltages, currents = means[: self.n_voltages], means[self.n_voltages :]
        voltages[np.abs(voltages) <= DEAD * row_quantile(np.abs(voltages), 0.75)[:, None]] = np.nan
        steady = means * _common_turn(voltages).conj()
        self.magnitudes: RealArray = row_quantile(np.abs(means), 0.5)
        idle = _idle(currents)
        self.opened = frozenset((self.n_voltages + np.flatnonzero(_ends_idle(currents, idle))).tolist())
        """The currents that flowed, and have stopped."""
        steady[self.n_voltages :][idle] = np.nan
        means[np.isnan(steady) | _gross(steady)] = np.nan
        self.present = np.isfinite(means).sum(axis=1)
        contrasts = np.ascontiguousarray(blocks.contrasts.T, dtype=np.complex128)
        self.samples = Samples(means, contrasts, blocks.weights / blocks.weights.mean())
        self._steady = np.where(np.isfinite(means), steady, np.nan)
        self._fitted: dict[tuple[int, ...], Relation] = {}

    def is_usable(self, column: int) -> bool:
        return bool(self.present[column] >= MIN_BLOCKS)

    def latest(self, columns: Sequence[int]) -> list[complex]:
        """The phasors in the last block that has them all, however unusual they are there."""
        values = self._unfiltered[list(columns)]
        return [complex(value) for value in values[:, np.flatnonzero(np.isfinite(values).all(axis=0))[-1]]]

    @cached_property
    def logs(self) -> ComplexArray:
        """The logarithm of each voltage over its typical value, without the common rotation."""
        voltages = self._steady[: self.n_voltages]
        with np.errstate(invalid="ignore"):
            return np.asarray(np.log(voltages / _median(voltages)[:, None]))

    def ends(self, buses: list[int]) -> list[End]:
        """Each current with the voltage that its name gives it, or else with each bus of its site."""
        columns = {phasor.id: k for k, (_, phasor) in enumerate(self.layout.voltages) if self.is_usable(k)}
        at_site: dict[int, dict[int, int]] = {}
        for k in sorted(columns.values(), key=lambda k: -self.present[k]):
            at_site.setdefault(int(self.layout.site_of[k]), {}).setdefault(buses[k], k)
        found = []
        for column, (site, phasor) in enumerate(self.layout.currents, start=self.n_voltages):
            voltages = [columns[phasor.voltage]] if phasor.voltage in columns else at_site.get(site, {}).values()
            found += [End(column, voltage) for voltage in voltages if self.is_usable(column)]
        return found

    def screen(self, ends: list[End]) -> Screen:
        """The ranking of the far ends of ``ends``, in their order."""
        near = np.array([end.voltage for end in ends], dtype=np.intp)
        with np.errstate(invalid="ignore"):
            admittances = self.samples.means[[end.current for end in ends]] / self.samples.means[near]
        return Screen(self.logs, admittances, near, self.samples.weights)

    def fit(self, columns: Sequence[tuple[int, ...]]) -> list[Relation]:
        """The relation for each target, base and others. None is fitted twice."""
        for width in {len(row) for row in columns}:
            new = [row for row in dict.fromkeys(columns) if len(row) == width and row not in self._fitted]
            self._fitted.update(zip(new, fit_relations(self.samples, new), strict=True))
        return [self._fitted[row] for row in columns]


def _median(values: ComplexArray) -> ComplexArray:
    return row_quantile(values.real, 0.5) + 1j * row_quantile(values.imag, 0.5)


@np.errstate(invalid="ignore")
def _common_turn(voltages: ComplexArray) -> ComplexArray:
    """For each block, the median angle by which the voltages are turned from their places in the fullest block."""
    present = np.isfinite(voltages)
    turn = np.where(present[pivot := present.sum(axis=1).argmax()], voltages[pivot] / np.abs(voltages[pivot]), np.nan)
    for _ in range(2):
        offsets = voltages * _median(voltages * turn.conj()).conj()[:, None]
        turn = np.exp(1j * np.angle(_median((offsets / np.abs(offsets)).T)))
    return turn


def _idle(currents: ComplexArray) -> Mask:
    sizes = np.abs(currents)
    return np.asarray(sizes <= IDLE * row_quantile(sizes, 0.95)[:, None])


def _ends_idle(currents: ComplexArray, idle: Mask) -> Mask:
    """Whether each current is idle in the last two blocks that it has, and not in all."""
    order = np.argsort(np.isfinite(currents), axis=1, kind="stable")[:, -2:]
    return np.asarray(np.take_along_axis(idle, order, axis=1).all(axis=1) & (np.isfinite(currents) & ~idle).any(axis=1))


def _gross(steady: ComplexArray) -> Mask:
    centres = _median(steady)
    distances = np.abs(steady - centres[:, None])
    # A voltage that hardly moves, such as the reference, still moves by a thousandth when something happens.
    usual = np.maximum(row_quantile(distances, 0.9), 1e-4 * np.abs(centres))
    return np.asarray(distances > GROSS * usual[:, None])
