"""Finds and removes sinusoids, such as a forced oscillation, which would pass for a hidden node."""

from collections.abc import Iterable, Sequence
from functools import cache, lru_cache

import numpy as np

from topostream.core.arrays import Matrix, RealArray

PROMINENCE = 100
"""How many times a line's power must exceed that of the frequencies on both sides."""
FAINT_CHANCE = 1e-12
"""A fainter line counts if noise would give as much at one frequency this seldom, and it is very narrow."""
KNOWN_CHANCE = 1e-4
"""The same for a line that was there in the rows before."""
LEVEL_GROUND = 2.0
"""The most that the frequencies next to a faint line may exceed farther ones by. A natural mode is wider."""
MIN_ROWS = 256
MAX_OSCILLATIONS = 8
SAME_FREQUENCY = 0.002
WATCHED_CHANNELS = 8
NEIGHBOURS = 16
LOBE = 3
SHOULDER = 8
GROUND = 64
"""These are distances from a line, in steps of the Fourier transform."""


def watched(values: RealArray) -> RealArray:
    """A few of the channels, which are in the last axis."""
    return values[..., :: -(-values.shape[-1] // WATCHED_CHANNELS)]


def find_oscillations(
    values: RealArray, slots: RealArray, known: Sequence[float] = (), *, faint: bool = True
) -> list[float]:
    """The oscillations' frequencies in cycles a sample. ``slots`` are the rows' places in time, which may skip."""
    if len(values) < MIN_ROWS or slots[-1] > 2 * len(values):
        return []
    some, length = np.asfortranarray(watched(values)), int(slots[-1]) + 1
    frequencies: list[float] = []
    while len(frequencies) < MAX_OSCILLATIONS and len(
        spectra := _spectra(without_oscillations(some, slots, frequencies), slots)
    ):
        line = _strong_line(np.abs(spectra)) or (
            faint and _faint_line(spectra, [frequency * length for frequency in known])
        )
        if not line:
            break
        frequencies.append(line / length)
    return frequencies


def distinct_frequencies(frequencies: Iterable[float]) -> list[float]:
    """The frequencies, keeping only the first of those that are nearly the same."""
    kept: list[float] = []
    for frequency in frequencies:
        if all(abs(frequency - other) > SAME_FREQUENCY for other in kept):
            kept.append(frequency)
    return kept


def without_oscillations(values: RealArray, slots: RealArray, frequencies: list[float]) -> RealArray:
    """The values less the oscillations, whose envelopes may bend. That also absorbs a small error in a frequency."""
    if not frequencies:
        return values
    time = np.linspace(-1, 1, int(slots[-1]) + 1)[slots.astype(int)]
    waves = np.column_stack(
        [
            wave(2 * np.pi * frequency * slots) * time**degree
            for frequency in frequencies
            for degree in range(int(np.clip(frequency * len(slots) // 2, 1, 3)))
            for wave in (np.sin, np.cos)
        ]
    )
    # Fitted to the steps, because a wandering level would leak into a fit to the values.
    adjacent = np.diff(slots) == 1
    terms = np.column_stack([np.diff(waves, axis=0), np.ones(len(adjacent))])[adjacent]
    weights = np.linalg.lstsq(terms, np.diff(values, axis=0)[adjacent], rcond=1e-8)[0]
    return np.asarray(values - waves @ weights[:-1])


def _spectra(values: RealArray, slots: RealArray) -> Matrix:
    """The Fourier transform of each principal component of the steps."""
    length, adjacent = int(slots[-1]) + 1, np.diff(slots) == 1
    if adjacent.sum() < MIN_ROWS // 2:
        return np.empty((0, 0))
    steps = np.diff(values.T)
    steps -= (steps @ adjacent / adjacent.sum())[:, None]
    steps *= adjacent
    covariance = steps @ steps.T
    spread = np.sqrt(np.diag(covariance))
    spread[spread == 0] = 1
    # In principal components, an oscillation shows even where the channels' common motion would drown it.
    variances, directions = np.linalg.eigh(covariance / np.outer(spread, spread))
    directions = (directions / spread[:, None])[:, variances > 1e-12]
    components = np.zeros((directions.shape[1], length), np.float32)
    components[:, slice(1, None) if adjacent.all() else slots[1:].astype(int)] = directions.T @ steps
    components *= _hann(length)
    return np.asarray(np.fft.rfft(components))


@lru_cache(4)
def _hann(length: int) -> Matrix:
    return np.hanning(length + 1)[:-1].astype(np.float32)


def _strong_line(amplitudes: Matrix) -> float | None:
    """The place among the frequencies of the most prominent line, if there is one."""
    count = amplitudes.shape[1] // NEIGHBOURS
    bands = np.sort(amplitudes[:, : count * NEIGHBOURS].reshape(len(amplitudes), count, NEIGHBOURS))
    floors = bands[..., NEIGHBOURS // 2].copy()
    floors[:, :-1] = np.minimum(floors[:, :-1], floors[:, 1:])
    best, found = np.sqrt(PROMINENCE), None
    for component, band in np.argwhere(bands[..., -1] > best * floors):
        row = amplitudes[component]
        peak = band * NEIGHBOURS + int(row[band * NEIGHBOURS : (band + 1) * NEIGHBOURS].argmax())
        if not LOBE <= peak < len(row) - LOBE or row[peak] < max(row[peak - 1], row[peak + 1]):
            continue
        sides = row[max(peak - LOBE - NEIGHBOURS, 0) : peak - LOBE + 1], row[peak + LOBE : peak + LOBE + NEIGHBOURS]
        if (prominence := row[peak] / max(*(np.median(side) for side in sides), 1e-30)) > best:
            best, found = prominence, _place(row, peak)
    return found


def _faint_line(spectra: Matrix, known: list[float]) -> float | None:
    """The place of a line that stands out only in the best combination of the components."""
    components, count = spectra.shape
    if count < 2 * GROUND:
        return None
    power = spectra.real**2 + spectra.imag**2
    starts = np.arange(0, count - GROUND // 2, GROUND)
    widths = np.diff(starts, append=count)
    rough = (power / np.repeat(np.add.reduceat(power, starts, axis=1) / widths + 1e-30, widths, axis=1)).sum(axis=0)
    inner = range(SHOULDER, count - SHOULDER)
    places = [round(place) for place in known if round(place) in inner]
    suspects = [(place - 1 + int(rough[place - 1 : place + 2].argmax()), KNOWN_CHANCE) for place in places]
    # Noise seldom gets this far, so most frames are spared the exact test.
    if rough[highest := SHOULDER + int(rough[SHOULDER:-SHOULDER].argmax())] > 10 + 2 * components:
        suspects.append((highest, FAINT_CHANCE))
    for peak, chance in suspects:
        distance = np.abs(np.arange(count) - peak)
        ground = spectra[:, (distance >= LOBE) & (distance < LOBE + GROUND)].astype(complex)
        covariance = ground @ ground.conj().T / ground.shape[1]
        weights = np.linalg.lstsq(covariance, spectra[:, peak], 1e-12)[0]
        profile = np.abs(weights.conj() @ spectra)
        shoulders = np.mean(profile[(distance >= LOBE) & (distance <= SHOULDER)] ** 2)
        level = np.median(profile[(distance > SHOULDER) & (distance < LOBE + GROUND)] ** 2) / np.log(2)
        is_line = chance == KNOWN_CHANCE or shoulders < LEVEL_GROUND * level
        if is_line and profile[peak] > _by_chance(components, ground.shape[1], chance):
            return _place(profile, peak)
    return None


@cache
def _by_chance(components: int, neighbours: int, chance: float) -> float:
    """The value of Hotelling's statistic that noise exceeds this seldom. The window makes two neighbours worth one."""
    from scipy.special import fdtri

    free = neighbours / 2 - components + 1
    return float(components * neighbours / 2 / free * fdtri(2 * components, 2 * free, 1 - chance))


def _place(amplitudes: Matrix, peak: int) -> float:
    below, at, above = amplitudes[peak - 1 : peak + 2]
    # Exact for a Hann window.
    return float(peak + 2 * (above - below) / (below + 2 * at + above))
