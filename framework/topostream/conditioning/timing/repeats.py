"""Tells new rows from duplicates and from rows sent again."""

from dataclasses import dataclass, field, replace
from zlib import crc32

import numpy as np

from topostream.core.arrays import Mask, RealArray
from topostream.timestamps.ticks import Ticks

LEAP = 1000
"""A step this many times the one before covers no time, so a stamp far in the future cannot shut out later rows."""
MAX_SPANS = 64
MAX_ROWS_A_STAMP = 4096


@dataclass
class Repeats:
    """The times that a stream has covered. A row within them is a repeat, unless it is a new one at the last stamp."""

    earlier: list[list[int]] = field(default_factory=list)
    """Covered spans of ticks, besides the present one from ``first`` to ``last``."""
    first: int = 0
    last: int | None = None
    step: int = 0
    at_last: list[int] = field(default_factory=list)
    """Checksums of the rows stamped ``last``."""
    origin: int | None = None
    at_origin: list[int] = field(default_factory=list)
    """Checksums of the rows that began a run. A clock that returns to its origin with other values has restarted."""
    previous: int | None = None
    """The stamp of the row before, new or not."""

    def copy(self) -> "Repeats":
        """An independent copy. The lists are replaced and never changed, so they can be shared."""
        return replace(self)

    def admit(self, ticks: Ticks, values: RealArray) -> Mask | None:
        """Which rows are new; None if all are."""
        if len(ticks) > 4 and self._admit_plain(ticks, values):
            return None
        new = [self._admit_row(tick, crc32(row)) for tick, row in zip(ticks.tolist(), values, strict=True)]
        return None if all(new) else np.array(new)

    def _admit_plain(self, ticks: Ticks, values: RealArray) -> bool:
        """The usual case at once: rows that go on rising without a leap."""
        if self.last is None or not self.step or any(end >= ticks[0] for _, end in self.earlier):
            return False
        steps = np.diff(ticks, prepend=self.last)
        if steps.min() <= 0 or steps.max() > LEAP * min(int(steps.min()), self.step):
            return False
        self.last = self.previous = int(ticks[-1])
        self.step, self.at_last = int(steps[-1]), [crc32(values[-1])]
        return True

    def _admit_row(self, tick: int, checksum: int) -> bool:
        previous, self.previous = self.previous, tick
        if previous is None or self.last is None or self._restarts(tick, checksum, previous):
            self.earlier, self.first, self.origin, self.step = [], tick, tick, 0
            self.at_origin = [*self.at_origin[-MAX_ROWS_A_STAMP:], checksum]
        elif tick == self.last:
            new = checksum not in self.at_last
            if new:
                self.at_last = [*self.at_last[-MAX_ROWS_A_STAMP:], checksum]
            return new
        elif self.first <= tick < self.last or any(start <= tick <= end for start, end in self.earlier):
            return False
        elif tick < self.last or (self.step and tick - self.last > LEAP * self.step):
            self._close_span(self.last)
            self.first = tick
        else:
            self.step = tick - self.last
        self.last, self.at_last = tick, [checksum]
        return True

    def _restarts(self, tick: int, checksum: int, previous: int) -> bool:
        return tick == self.origin == 0 and previous > 0 and checksum not in self.at_origin

    def _close_span(self, last: int) -> None:
        spans = sorted([*self.earlier, [self.first, last]])
        if len(spans) > MAX_SPANS:
            k = min(range(MAX_SPANS), key=lambda k: spans[k + 1][0] - spans[k][1])
            spans[k : k + 2] = [[spans[k][0], max(spans[k][1], spans[k + 1][1])]]
        self.earlier = spans
