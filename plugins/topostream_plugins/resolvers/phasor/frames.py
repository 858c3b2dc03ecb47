"""Makes raw frames fit to be averaged: stops their rotation, and bridges spikes and short gaps."""

import numpy as np

from topostream import ComplexArray, Indices, Mask

MAX_REFERENCES = 15
"""Voltages whose median step is the common rotation. More would cost time and add nothing."""
MAX_BRIDGED = 8
"""Frames. A longer gap is left missing, since flows do not change in a straight line for long."""
SPIKE = 12.0
"""Usual steps. A frame this far from the median of the five around it is bad data."""


def derotated(frames: ComplexArray, n_voltages: int) -> ComplexArray:
    """The frames in single precision, each turned back by the angle that the voltages have turned in common.

    The voltages come first. Off nominal frequency all phasors turn together, and no relation between them changes
    when that is taken out.
    """
    present = np.isfinite(frames[:, :n_voltages]).sum(axis=0)
    voltages = frames[:, np.argsort(-present, kind="stable")[:MAX_REFERENCES]]
    steps = np.sort(np.angle(voltages[1:] * voltages[:-1].conj()), axis=1)
    middle = np.maximum(np.isfinite(steps).sum(axis=1) - 1, 0) // 2
    turned = np.nan_to_num(steps[np.arange(len(steps)), middle]).cumsum()
    back = np.exp(-1j * np.r_[0.0, turned])[:, None]
    return np.asarray(np.multiply(frames, back, out=np.empty(frames.shape, np.complex64)))


def stale(frames: ComplexArray, sites: Indices) -> Mask:
    """Where every phasor of a site repeats the last frame, as when a concentrator holds a lost PMU's values.

    ``sites`` has each column's site. A lone voltage may be a reference that is constant, so it is never stale.
    """
    found = np.zeros(frames.shape, dtype=bool)
    repeats = frames[1:] == frames[:-1]
    for site in np.unique(sites[repeats.any(axis=0)]):
        if len(own := np.flatnonzero(sites == site)) > 1:
            found[1:, own] = repeats[:, own].all(axis=1, keepdims=True)
    return found


def spikes(frames: ComplexArray) -> Mask:
    """Where one or two frames stand far from those around them. A step that lasts is no spike."""
    found = np.zeros(frames.shape, dtype=bool)
    if len(frames) < 8:
        return found
    steps = np.abs(np.diff(frames, axis=0))
    sample = np.sort(steps[:: 1 + len(steps) // 128], axis=0)
    usual = sample[np.isfinite(sample).sum(axis=0) * 3 // 4 - 1, np.arange(frames.shape[1])]
    # A value that is rounded coarsely seldom moves, and its moves are no spikes.
    limit = SPIKE * np.where(usual > 0, usual, np.inf)
    rows, columns = np.nonzero(steps > limit)
    rows, columns = np.r_[rows, rows + 1], np.r_[columns, columns]
    first = np.clip(rows - 2, 0, len(frames) - 5)
    around = frames[first[:, None] + np.arange(5), columns[:, None]]
    median = np.nanmedian(around.real, axis=1) + 1j * np.nanmedian(around.imag, axis=1) if len(rows) else 0
    found[rows, columns] = np.abs(frames[rows, columns] - median) > limit[columns]
    return found


def bridge(frames: ComplexArray) -> None:
    """Fill each gap of at most `MAX_BRIDGED` frames with a straight line, in place."""
    missing, places = np.isnan(frames), np.arange(len(frames))
    for column in np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0)):
        known, gaps = places[~missing[:, column]], places[missing[:, column]]
        bounds = np.r_[-1, known, len(frames)]
        after = np.searchsorted(bounds, gaps)
        short = gaps[bounds[after] - bounds[after - 1] <= MAX_BRIDGED + 1]
        frames[short, column] = np.interp(short, known, frames[known, column])
