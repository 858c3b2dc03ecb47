"""The running sums of the ``phasor`` method: each phasor's mean over a bounded number of blocks of time.

A line ties phasors by a linear relation with no constant, so any weighted sum of frames obeys it too. Blocks can
therefore be joined without end. Unlike a matrix of moments, they grow with the channels and not with their square,
and they let each fit leave out the times at which one of its own channels was missing or bad.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from topostream import Indices, PhasorChannels, PhasorReader, RealArray, RunningSums, Site, State
from topostream_plugins.resolvers.phasor.frames import bridge, derotated, spikes, stale

MAX_BLOCKS = 512
"""Enough for a fit of three coefficients to judge its residual to a few percent."""
CONTRAST = np.array([1, -1, -1, 1]) / 4
"""Weights on the frames of a new block. They cancel a level and a trend, and pass as much white noise as a mean."""
BLOCK_FRAMES = len(CONTRAST)
MAX_VALUE = 1e12
"""Volts or amperes. Anything larger is a mark for a missing value."""


@dataclass(frozen=True)
class PhasorLayout:
    """The phasors that have magnitudes. Their columns in the sums are the voltages, then the currents."""

    sites: tuple[Site, ...]

    @cached_property
    def voltages(self) -> list[tuple[int, PhasorChannels]]:
        """Each with the number of its site."""
        return [(k, phasor) for k, site in enumerate(self.sites) for phasor in site.voltages if phasor.magnitudes]

    @cached_property
    def currents(self) -> list[tuple[int, PhasorChannels]]:
        """Likewise. A current is of no use without a voltage beside it."""
        sites = sorted({k for k, _ in self.voltages})
        return [(k, phasor) for k in sites for phasor in self.sites[k].currents if phasor.magnitudes]

    @cached_property
    def phasors(self) -> list[PhasorChannels]:
        return [phasor for _, phasor in self.voltages + self.currents]

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return PhasorReader(self.phasors).columns

    @cached_property
    def site_of(self) -> Indices:
        return np.array([k for k, _ in self.voltages + self.currents], dtype=np.intp)


@lru_cache(maxsize=32)
def layout_of(sites: tuple[Site, ...]) -> PhasorLayout:
    """One layout for all the panes of a stream, since new sums are started for every copy of a pane."""
    return PhasorLayout(sites)


@dataclass(frozen=True)
class Blocks:
    """Averages over consecutive blocks of time, of shape (blocks, phasors). Never changed in place."""

    means: NDArray[np.complex64]
    """Zero where a phasor was missing throughout."""
    contrasts: NDArray[np.complex64]
    """The same frames weighted by `CONTRAST`: the noise that the means have, without the slow signal."""
    coverage: NDArray[np.float16]
    """The share of each block in which each phasor was present."""
    weights: RealArray
    """Each block's frames, less what has been forgotten."""

    @classmethod
    def joined(cls, parts: Sequence["Blocks"]) -> "Blocks":
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def compacted(self, n_voltages: int, count: int = MAX_BLOCKS) -> "Blocks":
        """At most ``count`` blocks, made by joining the lightest neighbours."""
        blocks = self
        while (extra := len(blocks.weights) - count) > 0:
            pairs = blocks.weights[:-1] + blocks.weights[1:]
            taken, chosen = np.zeros(len(blocks.weights), dtype=bool), list[int]()
            for k in np.argsort(pairs, kind="stable")[: len(pairs) // 2].tolist():
                if len(chosen) < extra and not (taken[k] or taken[k + 1]):
                    taken[k : k + 2] = True
                    chosen.append(k)
            blocks = blocks._with_joined(np.sort(chosen), n_voltages)
        return blocks

    def _with_joined(self, first: Indices, n_voltages: int) -> "Blocks":
        second, kept = first + 1, np.delete(np.arange(len(self.weights)), first + 1)
        total = self.weights[first] + self.weights[second]
        early, late = (
            self.coverage[k] * (self.weights[k] / total).astype(np.float32)[:, None] for k in (first, second)
        )
        covered = early + late
        # The two may have been turned by different angles.
        overlap = (self.means[first, :n_voltages] * self.means[second, :n_voltages].conj()).sum(axis=1)
        share = late / np.where(covered > 0, covered, 1)
        turned = share * np.exp(1j * np.angle(overlap))[:, None]
        joined, places = (
            Blocks(*(getattr(self, each.name)[kept] for each in fields(self))),
            first - np.arange(len(first)),
        )
        for new, old in (joined.means, self.means), (joined.contrasts, self.contrasts):
            new[places] = (1 - share) * old[first] + turned * old[second]
        joined.coverage[places], joined.weights[places] = covered, total
        return joined


class BlockMeans(RunningSums):
    """The means of every voltage and current over at most `MAX_BLOCKS` blocks, which lengthen as rows come."""

    def __init__(self, layout: PhasorLayout) -> None:
        self.layout, self.columns = layout, layout.columns
        self._held: RealArray = np.empty((0, len(self.columns)))
        """Rows that do not yet fill a block."""
        self._parts: list[Blocks] = []

    @cached_property
    def _reader(self) -> PhasorReader:
        return PhasorReader(self.layout.phasors)

    @property
    def blocks(self) -> Blocks | None:
        """All that has been summed, or None before the first block."""
        return Blocks.joined(self._parts).compacted(len(self.layout.voltages)) if self._parts else None

    def update(self, rows: RealArray) -> None:
        if not (seen := np.isfinite(rows).any(axis=1)).all():
            rows = rows[seen]
        rows = np.concatenate([self._held, rows]) if len(self._held) else rows
        whole = len(rows) - len(rows) % BLOCK_FRAMES
        self._held = rows[whole:].copy()
        if whole:
            self._add([self._averaged(rows[:whole])])

    def interrupt(self) -> None:
        self._held = self._held[:0]

    def detach(self) -> Self:
        detached = type(self)(self.layout)
        detached._parts, self._parts = self._parts, []
        return detached

    def merge(self, other: Self) -> None:
        self._add(other._parts)

    def forget(self, factor: float) -> None:
        self._parts = [replace(part, weights=part.weights * factor) for part in self._parts if factor > 0]

    def state(self) -> State:
        return {"held": self._held, "parts": [dict(vars(part)) for part in self._parts]}

    def restore(self, state: State) -> None:
        self._held, self._parts = state["held"], [Blocks(**part) for part in state["parts"]]

    def _add(self, parts: list[Blocks]) -> None:
        self._parts = [*self._parts, *parts]
        if len(self._parts) > 1 or sum(len(part.weights) for part in self._parts) > MAX_BLOCKS:
            self._parts = [Blocks.joined(self._parts).compacted(len(self.layout.voltages))]

    def _averaged(self, rows: RealArray) -> Blocks:
        n_voltages = len(self.layout.voltages)
        if not -MAX_VALUE < np.fmin.reduce(rows, None) <= np.fmax.reduce(rows, None) < MAX_VALUE:
            rows = np.where(np.abs(rows) < MAX_VALUE, rows, np.nan)
        frames = self._reader.read(rows)
        frames[stale(frames, self.layout.site_of)] = np.nan
        voltages = frames[:, :n_voltages]
        voltages[voltages == 0] = np.nan
        frames = derotated(frames, n_voltages)
        frames[spikes(frames)] = np.nan
        bridge(frames)
        grouped = frames.reshape(-1, BLOCK_FRAMES, frames.shape[1])
        means, contrasts = grouped.mean(axis=1), sum(float(w) * grouped[:, k] for k, w in enumerate(CONTRAST))
        present = np.isfinite(means)
        weights = np.full(len(means), float(BLOCK_FRAMES))
        return Blocks(np.where(present, means, 0), np.where(present, contrasts, 0), present.astype(np.float16), weights)
