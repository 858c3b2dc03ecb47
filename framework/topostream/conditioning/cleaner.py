"""Turns frames of admitted rows into blocks, and holds the little that one frame tells the next."""

from dataclasses import asdict, dataclass, field
from itertools import pairwise

import numpy as np

from topostream.conditioning.bad_data.repair import MAX_HOLE, Repair
from topostream.conditioning.block import Block
from topostream.conditioning.detrending.drift import trend_degree, without_drift
from topostream.conditioning.detrending.onsets import Oscillations, oscillations_ahead
from topostream.conditioning.detrending.oscillations import find_oscillations, without_oscillations
from topostream.conditioning.health import DataQuality
from topostream.conditioning.timing.cadence import ROW_BY_ROW, Cadence
from topostream.conditioning.timing.selection import Selection
from topostream.core.arrays import Mask, RealArray, State
from topostream.timestamps.ticks import Ticks

MIN_TO_FILTER = 64
"""Rows. A shorter stretch cannot be freed of an oscillation or a trend, and is left out while there is one."""


@dataclass(frozen=True, eq=False)
class RowFrame:
    """The rows ``own``, and some on each side as context. The next frame's context starts at row ``handover``."""

    ticks: Ticks
    values: RealArray
    own: slice
    handover: int
    ahead: RealArray
    """All the rows after ``own`` that have come."""

    def without(self, rows: Mask) -> "RowFrame":
        start, stop, handover = (k - int(rows[:k].sum()) for k in (self.own.start, self.own.stop, self.handover))
        return RowFrame(self.ticks[~rows], self.values[~rows], slice(start, stop), handover, self.ahead)


@dataclass
class Cleaner:
    """Repairs and detrends one frame after another.

    Its arrays are replaced, never changed, so a shallow copy is independent.
    """

    turns: RealArray
    """Each channel's full turn, or 0 if it is no angle."""
    anchor: RealArray
    """The unwrapped values where the next frame starts."""
    baseline: RealArray
    """Each channel's level when it was first live."""
    cadence: Cadence | None = None
    trend: int = 0
    """The degree of the polynomial that is taken out of each stretch; it never falls, and 0 is none."""
    skipped: int = 0
    """Rows missing or left out since the last block."""
    filtered: bool = False
    """Whether an oscillation or a trend was taken out of the last block."""
    oscillations: list[float] = field(default_factory=list)
    """The frequencies that were taken out of the last block."""

    def clean(self, frame: RowFrame, selection: Selection | None, health: DataQuality) -> list[Block]:
        frame, gaps = self._spaced(frame, selection, health)
        own = frame.own
        if own.start == own.stop:
            return []
        repair = Repair.of(frame.values, gaps > 0, self.turns, self.anchor)
        self.turns, self.anchor = repair.turns, repair.tracks[min(frame.handover, own.stop - 1)].copy()
        _record(frame, repair, health)
        if self.cadence and self.cadence.outpaced(frame.ticks[own]):
            health.counts["outpaced"] += own.stop - own.start
            self.skipped += max(1, round(int(np.ptp(frame.ticks[own])) / self.cadence.period))
            return []
        return self._blocks(repair, own, gaps[own], oscillations_ahead(frame.ahead, self.turns), health)

    def state(self) -> State:
        state = vars(self) | {"cadence": self.cadence and asdict(self.cadence)}
        state["tones"] = state.pop("oscillations")  # The stored format's name for them.
        return state

    @classmethod
    def restored(cls, state: State) -> "Cleaner":
        fields: State = state | {"cadence": state["cadence"] and Cadence(**state["cadence"])}
        return cls(oscillations=fields.pop("tones", []), **fields)

    def _spaced(self, frame: RowFrame, selection: Selection | None, health: DataQuality) -> tuple[RowFrame, Ticks]:
        """The frame with one row for each instant, and how many are missing before each."""
        self.cadence = self.cadence or Cadence.of(frame.ticks)
        cadence = self.cadence or ROW_BY_ROW
        if (surplus := cadence.surplus(frame.ticks)).any():
            health.counts["surplus"] += int(surplus[frame.own].sum())
            frame = frame.without(surplus)
        gaps = cadence.gaps(frame.ticks)
        rows = frame.own.start + np.flatnonzero(gaps[frame.own])
        if selection:
            rows = rows[~selection.ignores(frame.ticks[rows - 1], frame.ticks[rows])]
        forward = rows[frame.ticks[rows] > frame.ticks[rows - 1]]
        health.counts.update(gaps=len(forward), missing=int(gaps[forward].sum()), backwards=len(rows) - len(forward))
        return frame, gaps

    def _blocks(self, repair: Repair, own: slice, gaps: Ticks, coming: list[float], health: DataQuality) -> list[Block]:
        values, live, jumps = repair.values[own], repair.live[own], repair.bad_data.jumps[own]
        if not live.all():
            # Rows with fewer than two live channels tell nothing, and become part of a gap.
            rows = np.flatnonzero(live.sum(axis=1) >= 2)
            slots = np.cumsum(gaps + 1)
            gaps, trailing = np.diff(slots[rows], prepend=0) - 1, int(slots[-1] - slots[rows].max(initial=0))
            values, live, jumps = values[rows], live[rows], jumps[rows]
            cuts = np.concatenate([[False], (live[1:] != live[:-1]).any(axis=1)])[: len(rows)]
        else:
            trailing, cuts = 0, np.zeros(len(gaps), bool)
        stretches = _pieces(cuts | (gaps > MAX_HOLE))
        found = self._survey(values, live, gaps, stretches, repair.typical_step)
        oscillations = Oscillations(found, self.oscillations, coming)
        blocks, done = [], 0
        for stretch in stretches:
            for piece, present in oscillations.pieces(values[stretch], _slots(gaps[stretch])):
                run = slice(stretch.start + piece.start, stretch.start + piece.stop)
                self._skip(gaps[done : run.start])
                self.oscillations = present
                health.note_oscillations(present)
                blocks += self._cut(values[run], live[run.start].copy(), gaps[run], jumps[run], present)
                done = run.stop
        self._skip(gaps[done:])
        self.skipped += trailing
        return blocks

    def _skip(self, gaps: Ticks) -> None:
        """Leave out the rows that have these gaps before them."""
        self.skipped += len(gaps) + int(gaps.sum())

    def _survey(
        self, values: RealArray, live: Mask, gaps: Ticks, stretches: list[slice], step: RealArray
    ) -> list[float]:
        """Look for a trend and for oscillations in the longest stretch."""
        if not stretches:
            return []
        rows = max(stretches, key=lambda rows: rows.stop - rows.start)
        channels = live[rows.start]
        longest = values[rows] if channels.all() else values[rows][:, channels]
        slots = _slots(gaps[rows])
        frequencies = find_oscillations(longest, slots, self.oscillations)
        if np.isnan(self.baseline[channels]).any():
            self.baseline = np.where(np.isnan(self.baseline) & channels, values[rows].mean(axis=0), self.baseline)
        degree = trend_degree(
            without_oscillations(longest, slots, frequencies), self.baseline[channels], step[channels]
        )
        self.trend = max(self.trend, degree)
        return frequencies

    def _cut(self, values: RealArray, live: Mask, gaps: Ticks, jumps: Mask, frequencies: list[float]) -> list[Block]:
        """One run of rows, with no long gap, the same channels live and steady oscillations, as blocks."""
        filtered = bool(frequencies or self.trend)
        if filtered and len(values) < max(MIN_TO_FILTER, 2 / min(frequencies, default=1)):
            self._skip(gaps)
            return []
        if filtered:
            values = without_oscillations(values, slots := _slots(gaps), frequencies)
            if self.trend:
                values = without_drift(values, slots, np.where(live, np.nan_to_num(self.baseline), 0), self.trend)
        blocks = []
        for rows in _pieces((gaps > 0) | jumps):
            self.skipped += int(gaps[rows.start])
            if self.skipped and rows.stop - rows.start == 1 and rows.stop < len(values):
                self.skipped += 1
                continue
            # Each stretch has its own fit, so its ends do not meet those of its neighbours.
            detached = bool(jumps[rows.start]) or (rows.start == 0 and (filtered or self.filtered))
            blocks.append(Block(values[rows], live, self.skipped, detached))
            self.skipped = 0
        self.filtered = filtered
        return blocks


def _record(frame: RowFrame, repair: Repair, health: DataQuality) -> None:
    own, bad_data = frame.own, repair.bad_data
    health.counts["rows"] += own.stop - own.start
    health.count_cells(
        absent=repair.absent[own],
        frozen=bad_data.frozen[own],
        spikes=bad_data.spikes[own],
        filled=repair.imputed[own],
        live=repair.live[own],
        held=np.broadcast_to(repair.held, repair.live[own].shape),
    )
    failing = np.zeros(len(repair.turns), np.int8)
    if not repair.live[own].all():
        health.count_cells(nonzero=bad_data.frozen[own] & (frame.values[own] != 0))
        blank = repair.absent[own].all(axis=1)
        lengths = np.diff(blank.astype(int), prepend=int(own.start > 0 and repair.absent[own.start - 1].all()))
        health.counts.update(blank=int(blank.sum()), missing=int(blank.sum()), gaps=int((lengths > 0).sum()))
        last = own.stop - 1
        failing = (~repair.live[last] * (1 + bad_data.frozen[last])).astype(np.int8)
    health.failing = failing


def _pieces(starts_anew: Mask) -> list[slice]:
    starts = (1 + np.flatnonzero(starts_anew[1:])).tolist()
    return [slice(*ends) for ends in pairwise([0, *starts, len(starts_anew)])] if len(starts_anew) else []


def _slots(gaps: Ticks) -> RealArray:
    return np.asarray(np.cumsum(gaps + 1) - gaps[0] - 1, dtype=float)
