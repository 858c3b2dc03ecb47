"""What a stream remembers: the estimator's sums in panes, so that old rows and failed channels can be left out."""

from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from topostream.conditioning import Block
from topostream.core.arrays import Mask, RealArray, State
from topostream.plugin_api.stages import Accumulator, Estimator

PANES_PER_WINDOW = 12
PANES_PER_HALF_LIFE = 8
MAX_PATTERNS = 6
"""How many different sets of live channels are kept apart."""


@dataclass(frozen=True, eq=False)
class Pane:
    """The sums over some rows in which the same channels were live. Never changed, so snapshots share it."""

    sums: Accumulator
    live: Mask
    rows: float
    end: int
    """The stream's position after the last row, gaps included."""


class Memory:
    """Accumulates for ever, over a sliding ``window``, or with a ``half_life``; both are in rows."""

    def __init__(
        self, estimator: Estimator, n_channels: int, *, window: int | None = None, half_life: int | None = None
    ) -> None:
        self._estimator, self._n_channels = estimator, n_channels
        self.window, self.half_life = window, half_life
        self._pane_rows = (window or 0) // PANES_PER_WINDOW or (half_life or 0) // PANES_PER_HALF_LIFE
        if window or half_life:
            self._pane_rows = max(self._pane_rows, 1)
        self.position = 0
        self._closed: list[Pane] = []
        self._open = estimator.start(n_channels)
        self._open_rows = 0
        self._live: Mask = np.ones(n_channels, bool)

    def take(self, block: Block) -> None:
        if not np.array_equal(block.live, self._live):
            self._close()
            self._open.interrupt()
            self._live = block.live
        if block.gap or block.detached:
            self._open.interrupt()
            self._advance(block.gap)
        values = block.values
        while len(values):
            room = self._pane_rows - self.position % self._pane_rows if self._pane_rows else len(values)
            self._feed(values[:room])
            values = values[room:]

    def absorb(self, state: State) -> None:
        """Add what another memory, of another part of the stream, returned from `state`. Neither may forget."""
        other = Memory(self._estimator, self._n_channels)
        other.restore(state)
        self._closed = self._compacted([*self._closed, *other.panes()])

    def discard(self) -> None:
        """Forget the sums, but keep the recent rows that the next lags reach back to."""
        self._close()
        self._closed = []

    def panes(self) -> list[Pane]:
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
        return {"position": self.position, "closed": closed, "open": opened}

    def restore(self, state: State) -> None:
        self.position = state["position"]
        self._closed = [Pane(self._revive(p["sums"]), p["live"], p["rows"], p["end"]) for p in state["closed"]]
        opened = state["open"]
        self._open, self._live, self._open_rows = self._revive(opened["sums"]), opened["live"], opened["rows"]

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
        if not self._open_rows:
            return
        self._closed.append(Pane(self._open.detach(), self._live, self._open_rows, self.position))
        self._open_rows = 0
        # A window forgets whole panes, so there only those of the same period may be joined.
        since = (self.position - 1) // self._pane_rows * self._pane_rows if self.window else -1
        kept = [pane for pane in self._closed if pane.end <= since]
        self._closed = kept + self._compacted(self._closed[len(kept) :])

    def _compacted(self, panes: list[Pane]) -> list[Pane]:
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

    def _faded(self, pane: Pane, factor: float) -> Pane:
        sums = self._copy(pane.sums)
        sums.forget(factor)
        return Pane(sums, pane.live, pane.rows * factor, pane.end)

    def _copy(self, sums: Accumulator) -> Accumulator:
        return self._revive(sums.state())

    def _revive(self, state: State) -> Accumulator:
        sums = self._estimator.start(self._n_channels)
        sums.restore(state)
        return sums


def _cells_lost(first: Pane, second: Pane) -> float:
    return float(first.rows * (first.live & ~second.live).sum() + second.rows * (second.live & ~first.live).sum())
