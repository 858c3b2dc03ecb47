"""Finds where an oscillation starts, stops or swells, since only a steady one can be subtracted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from topostream.conditioning.bad_data.repair import MAX_VALUE
from topostream.conditioning.detrending.oscillations import MIN_ROWS, distinct_frequencies, find_oscillations, watched
from topostream.core.arrays import Indices, RealArray

ROWS_AHEAD = 512
BLOCK_ROWS = 32
MIN_BLOCKS = 6
UNSTEADY = 3
"""How many times the scatter from block to block an amplitude may stray from a parabola, in variance."""
ONE_BLOCK = 16
"""A single block may stray that many times more."""
INTRUDING = 4
"""An oscillation of the rows before or after counts where its amplitude reaches this many times the usual."""
MIN_SCATTER = 0.003
"""Of the largest amplitude. The amplitudes of a huge oscillation are known no better, however little the noise."""
MAX_STEP = 20
"""In usual steps, for rows that are not yet repaired."""


def oscillations_ahead(raw: RealArray, turns: RealArray) -> list[float]:
    """The frequencies in the rows after a frame, which alone show an oscillation that starts in its last rows."""
    if len(raw) <= MIN_ROWS:
        return []
    turns = watched(turns)
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(np.asfortranarray(watched(raw[: ROWS_AHEAD + 1])), axis=0)
        if turns.any():
            steps -= turns * np.rint(steps / np.where(turns > 0, turns, np.inf))
    steps[~(np.abs(steps) < MAX_VALUE)] = 0
    largest = MAX_STEP * np.abs(steps[:: len(steps) // 32]).mean(axis=0)
    return find_oscillations(
        steps.clip(-largest, largest).cumsum(axis=0), np.arange(len(steps), dtype=float), faint=False
    )


@dataclass(frozen=True)
class Oscillations:
    """The frequencies found in a frame, in the one before it, and in the rows after it."""

    here: list[float]
    before: Sequence[float]
    after: Sequence[float]

    def pieces(self, values: RealArray, slots: RealArray) -> list[tuple[slice, list[float]]]:
        """The runs of rows in which every oscillation is steady or absent, each with its own oscillations."""
        whole, known = slice(0, len(values)), distinct_frequencies([*self.here, *self.before, *self.after])
        if not known or (runs := self._steady(values, slots, known)) == [whole]:
            return [(whole, self.here)]
        runs = [run for run in runs if run.stop - run.start >= MIN_ROWS]
        # What is never steady, such as a resonance, must not cost the recording.
        if 2 * sum(run.stop - run.start for run in runs) < len(values):
            return [(whole, self.here)]
        return [(run, find_oscillations(values[run], slots[run] - slots[run.start], known)) for run in runs]

    def _steady(self, values: RealArray, slots: RealArray, known: list[float]) -> list[slice]:
        if (blocks := len(values) // max(BLOCK_ROWS, round(1 / min(known)))) < MIN_BLOCKS:
            return [slice(0, len(values))]
        edges = np.linspace(0, len(values), blocks + 1).astype(np.intp)
        envelopes = _Envelopes.of(watched(values), slots, known, edges)
        amplitudes, is_here = envelopes.amplitudes, np.arange(len(known)) < len(distinct_frequencies(self.here))
        intrudes = amplitudes.max(axis=0) > INTRUDING * np.median(amplitudes, axis=0)
        runs = replace(envelopes, amplitudes=amplitudes[:, is_here | intrudes]).steady_runs(0, blocks)
        return [slice(int(edges[first]), int(edges[stop])) for first, stop in runs]


@dataclass(frozen=True, eq=False)
class _Envelopes:
    """The sizes of some oscillations in consecutive blocks of rows."""

    amplitudes: RealArray
    """Shape (blocks, oscillations); over all channels, in proportion to what the oscillations leave of the steps."""
    unrest: RealArray
    """For each block, how much larger than usual those are. A flood or a short circuit swells every frequency."""

    @classmethod
    def of(cls, values: RealArray, slots: RealArray, frequencies: list[float], edges: Indices) -> "_Envelopes":
        phases, adjacent = 2 * np.pi * np.outer(slots, frequencies), (np.diff(slots) == 1)[:, None]
        terms = np.c_[np.diff(np.c_[np.sin(phases), np.cos(phases)], axis=0), np.ones(len(adjacent))] * adjacent
        rows = edges[:-1, None] + np.arange(np.diff(edges).min() - 1)
        terms, steps = terms[rows], (np.diff(values, axis=0) * adjacent)[rows]
        steps /= np.abs(steps).mean(axis=(0, 1)) + 1e-300
        weights = np.linalg.pinv(terms, 1e-6) @ steps
        rest = steps - terms @ weights
        # The block in which an oscillation starts fits it badly, and must not count as noise.
        calm = rest[np.argsort((rest**2).sum(axis=(1, 2)))[: len(rest) * 3 // 4]]
        precision = np.linalg.pinv(np.tensordot(calm, calm, axes=([0, 1], [0, 1])), 1e-12, hermitian=True)
        power = (weights @ precision * weights).sum(axis=2)[:, :-1].reshape(len(weights), 2, -1).sum(axis=1)
        noise = (rest @ precision * rest).sum(axis=(1, 2))
        return cls(np.sqrt(power.clip(min=0)), np.sqrt((noise / (np.median(noise) + 1e-300)).clip(min=1))[:, None])

    def steady_runs(self, first: int, stop: int) -> list[tuple[int, int]]:
        """Cuts out the blocks around the largest change, and looks again on both sides."""
        part, unrest, count = self.amplitudes[first:stop], self.unrest[first:stop], stop - first
        if count < MIN_BLOCKS:
            return [(first, stop)] if count > 0 else []
        parabolas = np.vander(np.linspace(-1, 1, count), 3)
        strays = (part - parabolas @ np.linalg.lstsq(parabolas / unrest, part / unrest)[0]) / unrest
        scatter = np.hypot(np.median(np.abs(np.diff(strays, axis=0)), axis=0), MIN_SCATTER * part.max(axis=0))
        excess = (strays / (scatter + 1e-300)) ** 2
        unsteadiness = np.maximum(excess.sum(axis=0) / (count + 12), excess.max(axis=0) / ONE_BLOCK)
        if unsteadiness.max(initial=0) < UNSTEADY:
            return [(first, stop)]
        series = part[:, unsteadiness.argmax()]
        change = first + 1 + int(np.abs(series[2:] - series[:-2]).argmax())
        return self.steady_runs(first, change - 1) + self.steady_runs(change + 2, stop)
