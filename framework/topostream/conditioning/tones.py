"""Finds and removes strong sinusoids, such as a forced oscillation, which would pass for a hidden node."""

from functools import lru_cache

import numpy as np

from topostream.arrays import Matrix, RealArray

PROMINENCE = 100
"""How many times a line's power must exceed that of the frequencies on both sides."""
FEWEST_ROWS = 256
MOST_TONES = 6
WATCHED_CHANNELS = 8
NEIGHBOURS = 16
LOBE = 3


def find_tones(values: RealArray, slots: RealArray) -> list[float]:
    """Frequencies in cycles a sample. ``slots`` are the rows' places in time, which may skip a few."""
    if len(values) < FEWEST_ROWS or slots[-1] > 2 * len(values):
        return []
    watched = np.asfortranarray(values[:, :: -(-values.shape[1] // WATCHED_CHANNELS)])
    tones: list[float] = []
    while len(tones) < MOST_TONES and (tone := _strongest(without_tones(watched, slots, tones), slots)):
        tones.append(tone)
    return tones


def without_tones(values: RealArray, slots: RealArray, tones: list[float]) -> RealArray:
    """Each tone has an envelope that may bend, which also absorbs a small error in its frequency."""
    if not tones:
        return values
    time = np.linspace(-1, 1, int(slots[-1]) + 1)[slots.astype(int)]
    waves = np.column_stack(
        [
            wave(2 * np.pi * tone * slots) * time**degree
            for tone in tones
            for degree in range(int(np.clip(tone * len(slots) // 2, 1, 3)))
            for wave in (np.sin, np.cos)
        ]
    )
    # Fitted to the steps, because a wandering level would leak into a fit to the values.
    adjacent = np.diff(slots) == 1
    terms = np.column_stack([np.diff(waves, axis=0), np.ones(len(adjacent))])[adjacent]
    weights = np.linalg.lstsq(terms, np.diff(values, axis=0)[adjacent], rcond=1e-8)[0]
    return np.asarray(values - waves @ weights[:-1])


def _strongest(values: RealArray, slots: RealArray) -> float | None:
    length, adjacent = int(slots[-1]) + 1, np.diff(slots) == 1
    if adjacent.sum() < FEWEST_ROWS // 2:
        return None
    steps = np.diff(values.T)
    steps -= (steps @ adjacent / adjacent.sum())[:, None]
    steps *= adjacent
    covariance = steps @ steps.T
    spread = np.sqrt(np.diag(covariance))
    spread[spread == 0] = 1
    # In principal components, a tone shows even where the channels' common motion would drown it.
    variances, directions = np.linalg.eigh(covariance / np.outer(spread, spread))
    directions = (directions / spread[:, None])[:, variances > 1e-12]
    components = np.zeros((directions.shape[1], length), np.float32)
    components[:, slice(1, None) if adjacent.all() else slots[1:].astype(int)] = directions.T @ steps
    components *= _hann(length)
    return _line(np.abs(np.fft.rfft(components)), length) if len(components) else None


@lru_cache(4)
def _hann(length: int) -> Matrix:
    return np.hanning(length + 1)[:-1].astype(np.float32)


def _line(amplitudes: Matrix, length: int) -> float | None:
    count = amplitudes.shape[1] // NEIGHBOURS
    bands = np.sort(amplitudes[:, : count * NEIGHBOURS].reshape(len(amplitudes), count, NEIGHBOURS))
    floors = np.pad(bands[..., NEIGHBOURS // 2], ((0, 0), (0, 1)), mode="edge")
    floors = np.minimum(floors[:, :-1], floors[:, 1:])
    best, found = np.sqrt(PROMINENCE), None
    for component, band in np.argwhere(bands[..., -1] > best * floors):
        row = amplitudes[component]
        peak = band * NEIGHBOURS + int(row[band * NEIGHBOURS : (band + 1) * NEIGHBOURS].argmax())
        if not LOBE <= peak < len(row) - LOBE or row[peak] < max(row[peak - 1], row[peak + 1]):
            continue
        sides = row[max(peak - LOBE - NEIGHBOURS, 0) : peak - LOBE + 1], row[peak + LOBE : peak + LOBE + NEIGHBOURS]
        if (prominence := row[peak] / max(*(np.median(side) for side in sides), 1e-30)) > best:
            below, at, above = row[peak - 1 : peak + 2]
            # Exact for a Hann window.
            best, found = prominence, float(peak + 2 * (above - below) / (below + 2 * at + above)) / length
    return found
