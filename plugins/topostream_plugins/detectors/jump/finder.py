"""Finds steps in a stream of phasors: a cheap screen of every frame, and a close look at the few that it marks."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from topostream import ComplexArray, Indices, Mask, RealArray, State
from topostream_plugins.detectors.jump.noise import AmbientNoise
from topostream_plugins.detectors.jump.step import MIN_ERROR, Step

USUAL_RATE = 30
"""Frames a second. The counts of frames below are for this rate, and grow with a higher one."""
BLOCK_FRAMES = 64
LOOK_BACK, LOOK_AHEAD = 6, 8
"""The frames around a marked one that are examined. A PMU's filter spreads a step over up to four."""
SIDE_FRAMES = 2
"""The calm increments on either side of a step, which give its slopes."""
MEDIAN_FRAMES = 3
"""On each side of an increment, for the running median that stands for the swing."""
MAX_BRIDGED = 4
"""Lost frames in a row that are interpolated."""
BUSY_SHARE = 0.12
"""A frame belongs to a step if it moves by this share of the largest move. A filter's ringing stays below it."""
TAIL_SHARE = 0.03
"""So does the frame before or after those, if it moves by this share."""
CALM = 0.5
"""A frame that moves by less than this share of what would mark it belongs to no step."""
CREST_BENDS = 4
"""The running median cuts the crest of a swing of up to 3 Hz by less than this many of its typical bends."""
CURRENT_SHARE = 0.1
"""A current marks a frame only if it bends by this share of itself: only its loss or return matters."""
CURRENT_LEVELS = 5
"""It must also bend by this many times its usual amount, which keeps the noise of a dead current out."""
EXAMINED_SIGNALS = 24
"""The signals that moved most are enough to place a step, whatever the size of the grid."""


class StepFinder:
    """Frames go in, and steps come out `lag` frames after they began. ``threshold`` is in usual second differences."""

    def __init__(self, n_voltages: int, n_currents: int, rate: float, threshold: float) -> None:
        self._n, self._threshold = n_voltages, threshold
        self._unit = max(round(rate / USUAL_RATE), 1)
        self.lag = LOOK_AHEAD * self._unit
        self._noise = AmbientNoise(2 * n_voltages + 1 + n_currents, n_voltages)
        kept = (LOOK_BACK + LOOK_AHEAD + 1) * self._unit
        self._phasors: ComplexArray = np.full((kept, n_voltages + n_currents), np.nan, complex)
        self._samples: Indices = np.zeros(kept, np.intp)
        self._marked: Mask = np.zeros(kept, bool)
        self._after_gap: Mask = np.zeros(kept, bool)
        self.frames = 0
        """How many have been taken, with the lost ones that were bridged."""
        self._cursor = 0
        """Marks before this frame have been dealt with."""
        self._last_end = 0

    def take(self, phasors: ComplexArray, first: int, missing: Indices) -> Iterator[tuple[int, Step | None]]:
        """Yield, in order, each step with the frame at which it was found, and now and then a frame with None.

        `samples_at` answers for any frame from the previous yield's to the latest.
        """
        samples, after_gap = np.arange(first, first + len(phasors)), missing > MAX_BRIDGED * self._unit
        if (bridged := np.where(after_gap, 0, missing)).any():
            source = np.repeat(np.arange(len(phasors)), bridged + 1)
            lost = np.r_[source[1:] == source[:-1], False]
            phasors = np.where(lost[:, None], np.nan, phasors[source])
            samples, after_gap = samples[source], after_gap[source]
        block, done, kept = BLOCK_FRAMES * self._unit, 0, len(self._samples)
        while done < len(phasors):
            part = slice(done, done := done + block - self.frames % block)
            self._append(phasors[part], samples[part], after_gap[part])
            yield from self._examine_marks()
            yield self.frames - 1, None
            if self.frames % block == 0:
                self._noise.end_block(block)
            self._phasors, self._samples = self._phasors[-kept:], self._samples[-kept:]
            self._marked, self._after_gap = self._marked[-kept:], self._after_gap[-kept:]

    def samples_at(self, frame: int) -> int:
        """How many rows the stream had when ``frame`` was known."""
        return int(self._samples[frame - self.frames]) + 1

    def state(self) -> State:
        arrays = {name: getattr(self, f"_{name}") for name in ("phasors", "samples", "marked", "after_gap")}
        counts = {"frames": self.frames, "cursor": self._cursor, "last_end": self._last_end}
        return arrays | counts | {"noise": self._noise.state()}

    def restore(self, state: State) -> None:
        self._phasors, self._samples = state["phasors"], state["samples"]
        self._marked, self._after_gap = state["marked"], state["after_gap"]
        self.frames, self._cursor, self._last_end = state["frames"], state["cursor"], state["last_end"]
        self._noise.restore(state["noise"])

    def _append(self, phasors: ComplexArray, samples: Indices, after_gap: Mask) -> None:
        self._phasors = np.concatenate([self._phasors, phasors])
        recent = self._phasors[-len(phasors) - 2 :]
        sizes = np.abs(recent)
        bends = np.diff(_increments(recent, sizes, self._n), axis=0)
        currents = np.fmax(sizes[2:, self._n :], sizes[:-2, self._n :])
        marked = (np.abs(bends) > self._limits(currents)).any(axis=1)
        # A step may hide among lost frames, so the frame that follows them is examined too.
        marked |= (np.isnan(sizes[1:-1]) > np.isnan(sizes[2:])).any(axis=1) | after_gap
        self._noise.add(bends, ~marked)
        self._samples = np.concatenate([self._samples, samples])
        self._marked = np.concatenate([self._marked, marked])
        self._after_gap = np.concatenate([self._after_gap, after_gap])
        self.frames += len(phasors)

    def _limits(self, currents: RealArray) -> RealArray:
        """The second difference from which each signal marks a frame, given the currents' magnitudes in each."""
        voltages, usual = np.split(self._noise.level, [2 * self._n + 1])
        limits = np.empty((len(currents), len(self._noise.level)))
        limits[:, : len(voltages)] = self._threshold * np.maximum(voltages, MIN_ERROR)
        limits[:, len(voltages) :] = np.maximum(CURRENT_LEVELS * usual, CURRENT_SHARE * currents)
        return limits

    def _examine_marks(self) -> Iterator[tuple[int, Step]]:
        offset = self.frames - len(self._marked)
        for place in np.flatnonzero(self._marked[: -self.lag]).tolist():
            if offset + place >= self._cursor:
                self._cursor = offset + place + 1
                if step := self._examine(place, offset):
                    yield offset + place + self.lag, step
        self._cursor = max(self._cursor, self.frames - self.lag)

    def _examine(self, place: int, offset: int) -> Step | None:
        """The step that begins about the marked frame, if there is one."""
        back, side, n = LOOK_BACK * self._unit, SIDE_FRAMES * self._unit, self._n
        span = slice(place - back, place + self.lag + 1)
        window = _bridged(self._phasors[span], n, MAX_BRIDGED * self._unit)
        sizes = np.abs(window)
        moves = np.nan_to_num(_increments(window, sizes, n) / self._limits(np.fmax.reduce(sizes[:, n:])[None]))
        activity = _activity(moves, MEDIAN_FRAMES * self._unit)
        # Increment k leads from frame k of the window to frame k + 1. What an earlier step used is not used again.
        used = max(self._last_end - (offset + span.start), 0) + side
        activity[:used] = 0
        busy = np.flatnonzero(activity > max(BUSY_SHARE * activity.max(), CALM))
        if activity.max() < 1 or busy[0] > back:
            return None
        start = int(busy[0])
        end = int(busy[np.argmax(np.diff(busy, append=len(window) + side) > side)]) + 1
        # The faint first and last frames of a step must not count towards its slopes.
        faint = np.r_[activity, 0] > max(TAIL_SHARE * activity.max(), CALM)
        start, end = max(start - int(faint[start - 1]), side), end + int(faint[end])
        if not (settled := end + side < len(window)):
            end = len(window) - side - 1
        self._cursor = max(offset + span.start + end + 1, self._cursor)
        self._last_end = offset + span.start + end
        return Step(
            sample=int(self._samples[span][start + 1]),
            start=offset + span.start + start,
            end=offset + span.start + end,
            before=window[start - side : start + 1],
            after=window[end : end + side + 1],
            lowest=np.fmin.reduce(sizes[start : end + 1, :n]),
            angle_noise=self._noise.covariance,
            magnitude_noise=np.pi / 2 * self._noise.level[n + 1 : 2 * n + 1] ** 2,
            sharp=settled and not self._after_gap[span][start - side + 1 : end + side + 1].any(),
        )


def _increments(phasors: ComplexArray, sizes: RealArray, n: int) -> RealArray:
    """From frame to frame: the ``n`` angles less their common motion, that motion, and all the magnitudes.

    A voltage's magnitude moves relative to itself, and a current's in its own unit.
    """
    turns = np.angle(phasors[1:, :n] * phasors[:-1, :n].conj())
    ordered = np.sort(turns, axis=1)  # NaN sorts last; this is several times quicker than nanmedian.
    common = ordered[np.arange(len(turns)), np.isfinite(turns).sum(axis=1) // 2, None]
    return np.hstack([turns - common, common, np.log(sizes[1:, :n] / sizes[:-1, :n]), np.diff(sizes[:, n:], axis=0)])


def _activity(moves: RealArray, reach: int) -> RealArray:
    """How far each frame's increments stand out from their running median, which follows any smooth swing."""
    moves = moves[:, np.argsort(np.ptp(moves, axis=0))[-EXAMINED_SIGNALS:]]
    around = sliding_window_view(np.pad(moves, ((reach, reach), (0, 0)), "edge"), 2 * reach + 1, axis=0)
    swing = np.sort(around, axis=2)[:, :, reach]
    bends = np.sort(np.abs(np.diff(moves, axis=0)), axis=0)
    # Just below the median, since a short circuit and its clearing can fill half of the frames.
    crest = CREST_BENDS * bends[2 * len(bends) // 5]
    return np.asarray((np.abs(moves - swing) - crest).max(axis=1))


def _bridged(window: ComplexArray, n: int, longest: int) -> ComplexArray:
    """The frames with short runs of missing values interpolated: voltages along their arc, currents by holding."""
    lost = np.isnan(window)
    if not lost.any():
        return window
    frames = np.arange(len(window))[:, None]
    last = np.maximum.accumulate(np.where(lost, 0, frames), axis=0)
    following = np.minimum.accumulate(np.where(lost, len(window) - 1, frames)[::-1], axis=0)[::-1]
    rows, columns = np.nonzero(lost & (following - last <= longest + 1))
    last, following = last[rows, columns], following[rows, columns]
    earlier, later = window[last, columns], window[following, columns]
    share = (rows - last) / np.maximum(following - last, 1)
    window = window.copy()
    window[rows, columns] = np.where(columns < n, earlier * (later / earlier) ** share, earlier)
    return window
