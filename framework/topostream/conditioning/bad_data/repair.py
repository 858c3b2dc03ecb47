"""Repairs one frame of rows: unwraps angles, takes out bad data, and imputes short holes."""

from dataclasses import dataclass

import numpy as np

from topostream.conditioning.bad_data.angles import find_turns, unwrap
from topostream.conditioning.bad_data.detection import BadData, Steps, run_lengths
from topostream.conditioning.bad_data.filled_in import held
from topostream.conditioning.bad_data.imputation import impute
from topostream.core.arrays import Mask, RealArray

MAX_HOLE = 32
"""A channel that is missing for more rows than this is out for that time."""
MAX_IMPUTED = 1 / 3
MAX_VALUE = 1e100
"""Beyond this a value counts as missing: its square would not fit the sums."""


@dataclass(frozen=True, eq=False)
class Repair:
    """A repaired frame. Arrays have shape (rows, channels), but those that say otherwise."""

    values: RealArray
    """Zero where not ``live``."""
    live: Mask
    absent: Mask
    imputed: Mask
    bad_data: BadData
    turns: RealArray
    """For each channel, as are ``typical_step`` and ``held``."""
    tracks: RealArray
    """The unwrapped angles, carried on through holes and outages: the anchor for a frame that starts there."""
    typical_step: RealArray
    held: Mask

    @classmethod
    def of(cls, raw: RealArray, after_gap: Mask, turns: RealArray, anchor: RealArray) -> "Repair":
        """The repair of ``raw``, which is left unchanged. ``turns`` is each known angle's full turn, or else 0."""
        absent = np.zeros(raw.shape, bool)
        if not -MAX_VALUE < raw.min() <= raw.max() < MAX_VALUE:
            absent = ~(np.abs(raw) < MAX_VALUE)
            raw = np.where(absent, np.nan, raw)
        if not turns.all():
            steps = Steps.of(raw)
            turns = np.where(turns > 0, turns, find_turns(raw, steps, turns == 0))
        tracks = screened = _unwrapped(raw, after_gap, turns, anchor)
        if turns.any():
            screened = np.where(absent, np.nan, tracks) if absent.any() else tracks
            steps = Steps.of(screened)
        bad_data = BadData.of(raw, screened, steps)
        slow = held(raw, steps.repeats)
        unsound = absent | bad_data.frozen | bad_data.spikes
        if not unsound.any():
            return cls(tracks, ~unsound, absent, unsound, bad_data, turns, tracks, steps.typical, slow)
        tracks = _unwrapped(np.where(unsound, np.nan, raw), after_gap, turns, anchor)
        live = _live(unsound)
        values, holes = np.where(live, tracks, 0), live & unsound
        if holes.any():
            impute(values, holes, live, ~(after_gap | bad_data.jumps))
        return cls(values, live, absent, holes, bad_data, turns, tracks, steps.typical, slow)


def _unwrapped(values: RealArray, after_gap: Mask, turns: RealArray, anchor: RealArray) -> RealArray:
    if turns.all():
        return unwrap(values, turns, anchor, after_gap)
    if (angles := turns > 0).any():
        values = values.copy()
        values[:, angles] = unwrap(values[:, angles], turns[angles], anchor[angles], after_gap)
    return values


def _live(unsound: Mask) -> Mask:
    """The cells that are sound or can be imputed. A row with no sound cell is a gap, and counts against no channel."""
    seen = np.asarray(~unsound.all(axis=1))
    live = np.repeat(seen[:, None], unsound.shape[1], axis=1)
    for k in np.flatnonzero(unsound[seen].any(axis=0)):
        bad = unsound[seen, k]
        lengths = run_lengths(bad[1:] != bad[:-1])
        present = ~(bad & np.repeat(lengths > MAX_HOLE, lengths))
        live[seen, k] = present & (np.count_nonzero(bad & present) <= MAX_IMPUTED * np.count_nonzero(present))
    return live
