"""Finds bad data: spikes, drop-outs and frozen values."""

from dataclasses import dataclass

import numpy as np

from topostream.core.arrays import Indices, Mask, RealArray

JUMP = 40
"""A step this many times the channel's large steps, and those nearby, is a jump. River floods reach about half."""
CERTAIN_JUMP = 10_000
MAX_SPIKE = 8
MIN_FREEZE = 6
FREEZE_PER_REPEAT_SHARE = 4000
"""A coarsely rounded channel repeats by itself. Where 1% of its values do, a freeze must last 40 rows longer."""
SIDE_BY_SIDE = 32


@dataclass(frozen=True, eq=False)
class Steps:
    """The sizes of the channels' steps, with figures that clear most channels at once."""

    sizes: RealArray
    """Shape (rows - 1, channels)."""
    peak: RealArray
    """The largest step; NaN if a cell is missing."""
    typical: RealArray
    repeats: Mask

    @classmethod
    def of(cls, values: RealArray) -> "Steps":
        sizes = np.diff(values, axis=0) if len(values) > 1 else np.full_like(values, np.nan)
        np.abs(sizes, out=sizes)
        some = np.sort(sizes[:: len(sizes) // 128 | 1].T, axis=1)
        middle = np.count_nonzero(np.isfinite(some), axis=1) // 2
        repeats = np.zeros(len(some), bool) if sizes.min() > 0 else ~(_by_column(np.minimum, sizes) > 0)
        return cls(sizes, _by_column(np.maximum, sizes), some[np.arange(len(some)), middle], repeats)


@dataclass(frozen=True, eq=False)
class BadData:
    """The bad data in a frame: masks of shape (rows, channels), and the rows at which a level jumps for good."""

    frozen: Mask
    spikes: Mask
    jumps: Mask

    @classmethod
    def of(cls, raw: RealArray, values: RealArray, steps: Steps) -> "BadData":
        """The bad data in ``values``, which are ``raw`` with angles unwrapped, and ``steps`` are theirs."""
        bad_data = cls(np.zeros(values.shape, bool), np.zeros(values.shape, bool), np.zeros(len(values), bool))
        for k in np.flatnonzero(steps.repeats | ~(steps.peak < JUMP * steps.typical)):
            series = values[:, k].copy()
            rows = np.flatnonzero(np.isfinite(series))
            if steps.repeats[k] and (frozen := _frozen(series[rows])).any():
                bad_data.frozen[rows[frozen], k] = True
                rows = rows[~frozen]
            if len(rows) > 2 * MAX_SPIKE:
                spikes, jumps = _excursions(series[rows])
                bad_data.spikes[rows[spikes], k] = bad_data.jumps[rows[jumps]] = True
            # A sensor that is seen to write zero for nothing does so too where the signal passes near zero.
            if (zero := raw[:, k] == 0).any() and (zero & (bad_data.spikes[:, k] | bad_data.frozen[:, k])).any():
                bad_data.spikes[:, k] |= zero & ~bad_data.frozen[:, k]
        return bad_data


def run_lengths(starts_anew: Mask) -> Indices:
    """The lengths of the runs in a series, given for each element but the first whether it starts one."""
    return np.diff(np.flatnonzero(np.concatenate([[True], starts_anew, [True]])))


def _by_column(extreme: np.ufunc, values: RealArray) -> RealArray:
    """Each column's extreme. NumPy is slow over short rows, so several are laid side by side first."""
    whole, n = len(values) // SIDE_BY_SIDE * SIDE_BY_SIDE, values.shape[1]
    if whole:
        extremes = extreme.reduce(values[:whole].reshape(-1, SIDE_BY_SIDE * n))
        values = np.concatenate([extremes.reshape(-1, n), values[whole:]])
    return np.asarray(extreme.reduce(values))


def _frozen(series: RealArray) -> Mask:
    if len(series) < MIN_FREEZE:
        return np.zeros(len(series), bool)
    lengths = run_lengths(series[1:] != series[:-1])
    repeat_share = max(int((lengths > 1).sum()) - 1, 0) / len(lengths)
    shortest = min(MIN_FREEZE + FREEZE_PER_REPEAT_SHARE * repeat_share, max(len(series) / 2, MIN_FREEZE))
    return np.repeat(lengths >= shortest, lengths)


def _excursions(series: RealArray) -> tuple[Mask, Indices]:
    """Cut the series at its jumps: a piece that is brief or constant is false. Also gives the jumps that last."""
    sizes = np.abs(np.diff(series))
    is_jump = np.zeros(len(sizes), bool)
    if len(moving := np.sort(sizes[sizes > 0])):
        # The second bound holds where drop-outs are so frequent that they make the large steps.
        large = min(moving[len(moving) * 9 // 10], 50 * moving[len(moving) // 2])
        is_jump = sizes > JUMP * large
    if not is_jump.any():
        return np.zeros(len(series), bool), np.empty(0, np.intp)
    around, last = np.flatnonzero(is_jump)[:, None] + np.arange(-MAX_SPIKE, MAX_SPIKE + 1), len(sizes) - 1
    nearby = np.sort(sizes[last - np.abs(last - np.abs(around))])[:, MAX_SPIKE]  # Mirrored at the ends.
    is_jump[is_jump] = sizes[is_jump] > np.minimum(2 * JUMP * nearby, CERTAIN_JUMP * large)
    lengths = run_lengths(is_jump)
    starts = np.cumsum(lengths) - lengths
    false = (lengths <= MAX_SPIKE) | (np.maximum.reduceat(series, starts) == np.minimum.reduceat(series, starts))
    if false.any() and not false.all():
        # A brief piece between two spikes is sound if it lies where the long ones do.
        trusted = np.flatnonzero(np.repeat(~false, lengths))
        beside = trusted[np.clip(np.searchsorted(trusted, starts) - [[1], [0]], 0, len(trusted) - 1)]
        false &= np.abs(series[starts] - series[beside]).min(axis=0) > JUMP / 2 * large
    return np.repeat(false, lengths), starts[1:][~false[1:] & ~false[:-1]]
