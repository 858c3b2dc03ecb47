"""What a stream remembers: running sums in panes, so that old rows and failed channels can be left out."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from itertools import accumulate, groupby
from typing import Generic, Self, TypeVar

import numpy as np

from topostream.conditioning import Block
from topostream.core.arrays import Mask, RealArray, State
from topostream.plugin_api.stages import Sums

PANES_PER_WINDOW = 12
PANES_PER_HALF_LIFE = 8
MAX_PATTERNS = 6
"""How many different sets of live channels are kept apart in one period."""
MAX_STRETCHES = 8
"""Sums that accumulate are kept in this many stretches of time. When those are full, they are joined in pairs."""
MIN_STRETCH_ROWS = 32
HALF_LIVES_APART = 3
"""With a half-life, the latest ones are stretches of their own, and all older rows are one more."""

SumsT = TypeVar("SumsT", bound=Sums)


@dataclass(frozen=True, eq=False)
class Pane(Generic[SumsT]):
    """The sums over some rows in which the same channels were live. Never changed, so snapshots share it."""

    sums: SumsT
    live: Mask
    rows: float
    end: int
    """The stream's position after the last row, gaps included."""


@dataclass(frozen=True)
class Retention:
    """How long rows are remembered, in rows: for ever, over a sliding window, or with a half-life."""

    window: int | None = None
    half_life: int | None = None


class Memory(Generic[SumsT]):
    """A stream's sums, in panes. ``start`` makes empty ones, and ``stretched`` keeps stretches of time apart."""

    def __init__(
        self, start: Callable[[], SumsT], n_channels: int, retention: Retention, *, stretched: bool = False
    ) -> None:
        self._start, self._n_channels, self._stretched = start, n_channels, stretched
        self.window, self.half_life = retention.window, retention.half_life
        self._pane_rows = (self.window or 0) // PANES_PER_WINDOW or (self.half_life or 0) // PANES_PER_HALF_LIFE
        if self.window or self.half_life:
            self._pane_rows = max(self._pane_rows, 1)
        self.position = 0
        self.since = 0
        """Rows before this position are forgotten, even those that conditioning still holds back."""
        self._rows_before = 0
        """The rows of the stream that other memories took, so that stretches end where theirs do."""
        self._closed: list[Pane[SumsT]] = []
        self._open = start()
        self._open_rows = 0
        self._live: Mask = np.ones(n_channels, bool)

    def take(self, block: Block) -> Block:
        """Add a block's rows to the sums. Returns the block without the rows before `since`."""
        if (unwanted := min(self.since - self.position - block.gap, len(block.values))) > 0:
            block = replace(block, values=block.values[unwanted:], gap=block.gap + unwanted)
        if not np.array_equal(block.live, self._live):
            self._close()
            self._open.interrupt()
            self._live = block.live
        if block.gap or block.detached:
            self._open.interrupt()
            self._advance(block.gap)
        if self._stretched and not self._pane_rows:
            self._take_in_stretches(block.values)
            return block
        values = block.values
        while len(values):
            room = self._pane_rows - self.position % self._pane_rows if self._pane_rows else len(values)
            self._feed(values[:room])
            values = values[room:]
        return block

    def absorb(self, state: State) -> None:
        """Add what the memory of the stream's next part returned from `state`. Neither may forget."""
        other = self.emptied()
        other.restore(state)
        self._closed += other.panes()
        self._regroup()

    def discard(self, rows_before: int) -> None:
        """Forget the sums, but keep the recent rows that the next lags reach back to."""
        self._close()
        self._closed, self._rows_before = [], rows_before

    def emptied(self) -> Self:
        """A memory of the same kind that has taken nothing."""
        retention = Retention(self.window, self.half_life)
        return type(self)(self._start, self._n_channels, retention, stretched=self._stretched)

    def after(self, position: int) -> Self:
        """A copy without the panes that have any row before ``position``."""
        later = self.fork()
        later._close()
        later._open.interrupt()
        first_start = max(self.since, self.position - (self.window or self.position) - self._pane_rows)
        starts = [first_start, *(pane.end for pane in later._closed)]
        later._closed = [pane for pane, start in zip(later._closed, starts, strict=False) if start >= position]
        later.since = position
        return later

    def panes(self) -> list[Pane[SumsT]]:
        """Everything remembered, oldest first. Later rows do not change it."""
        if not self._open_rows:
            return list(self._closed)
        return [*self._closed, Pane(self._copy(self._open), self._live, self._open_rows, self.position)]

    def fork(self) -> Self:
        """A copy that can take rows without changing this one."""
        twin = copy(self)
        twin._closed, twin._open = list(self._closed), self._copy(self._open)
        return twin

    def state(self) -> State:
        closed = [{"sums": p.sums.state(), "live": p.live, "rows": p.rows, "end": p.end} for p in self._closed]
        opened = {"sums": self._open.state(), "live": self._live, "rows": self._open_rows}
        return {"position": self.position, "since": self.since, "closed": closed, "open": opened}

    def restore(self, state: State) -> None:
        self.position, self.since = state["position"], state.get("since", 0)
        self._closed = [Pane(self._revive(p["sums"]), p["live"], p["rows"], p["end"]) for p in state["closed"]]
        opened = state["open"]
        self._open, self._live, self._open_rows = self._revive(opened["sums"]), opened["live"], opened["rows"]

    def _take_in_stretches(self, values: RealArray) -> None:
        taken = self._rows_before + int(sum(pane.rows for pane in self._closed)) + self._open_rows
        length = _stretch_rows(taken + len(values))
        while len(values):
            if taken % length == 0:
                self._close()
            count = min(length - taken % length, len(values))
            self._feed(values[:count])
            values, taken = values[count:], taken + count

    def _feed(self, rows: RealArray) -> None:
        self._open.update(rows)
        self._open_rows += len(rows)
        self._advance(len(rows))

    def _advance(self, rows: int) -> None:
        before, after = self.position, self.position + rows
        crossed = after // self._pane_rows - before // self._pane_rows if self._pane_rows else 0
        if crossed:
            self.position = (before // self._pane_rows + 1) * self._pane_rows
            self._close()
        self.position = after
        if crossed and self.window:
            self._closed = [pane for pane in self._closed if pane.end > after - self.window]
        if crossed and self.half_life:
            factor = 0.5 ** (crossed * self._pane_rows / self.half_life)
            self._closed = [self._faded(pane, factor) for pane in self._closed if pane.rows * factor >= 1]

    def _close(self) -> None:
        if self._open_rows:
            self._closed.append(Pane(self._open.detach(), self._live, self._open_rows, self.position))
            self._open_rows = 0
            self._regroup()

    def _regroup(self) -> None:
        """Join what may be joined of the panes of each period."""
        periods = groupby(zip(self._periods(), self._closed, strict=True), key=lambda pair: pair[0])
        self._closed = [pane for _, pairs in periods for pane in self._compacted([pane for _, pane in pairs])]

    def _periods(self) -> list[int]:
        """For each closed pane, a number that it shares with those that it need not be kept apart from."""
        if self.window:
            return [(pane.end - 1) // self._pane_rows for pane in self._closed]
        if not (self._stretched and self._closed):
            return [0] * len(self._closed)
        if self.half_life:
            length = self._pane_rows * PANES_PER_HALF_LIFE
            oldest = (self.position - 1) // length - HALF_LIVES_APART
            return [max((pane.end - 1) // length, oldest) for pane in self._closed]
        ends = [self._rows_before + int(rows) for rows in accumulate(pane.rows for pane in self._closed)]
        return [(end - 1) // _stretch_rows(ends[-1] + 1) for end in ends]

    def _compacted(self, panes: list[Pane[SumsT]]) -> list[Pane[SumsT]]:
        """Join panes with the same live channels, then those whose union loses the fewest cells."""
        while len(panes) > 1:
            pairs = [(a, b) for k, a in enumerate(panes) for b in panes[k + 1 :]]
            first, second = min(pairs, key=lambda pair: _cells_lost(*pair))
            if _cells_lost(first, second) and len(panes) <= MAX_PATTERNS:
                break
            sums = self._copy(first.sums)
            sums.merge(second.sums)
            joined = Pane(sums, first.live & second.live, first.rows + second.rows, second.end)
            panes = [joined if pane is second else pane for pane in panes if pane is not first]
        return panes

    def _faded(self, pane: Pane[SumsT], factor: float) -> Pane[SumsT]:
        sums = self._copy(pane.sums)
        sums.forget(factor)
        return Pane(sums, pane.live, pane.rows * factor, pane.end)

    def _copy(self, sums: SumsT) -> SumsT:
        return self._revive(sums.state())

    def _revive(self, state: State) -> SumsT:
        sums = self._start()
        sums.restore(state)
        return sums


def _stretch_rows(rows: int) -> int:
    """The length of the stretches that hold this many rows: the shortest that doubling gives."""
    length = MIN_STRETCH_ROWS
    while length * MAX_STRETCHES < rows:
        length *= 2
    return length


def _cells_lost(first: Pane[SumsT], second: Pane[SumsT]) -> float:
    return float(first.rows * (first.live & ~second.live).sum() + second.rows * (second.live & ~first.live).sum())
