"""The latest conditioned rows themselves, in which a change can be placed to within a few rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from topostream.conditioning import Block
from topostream.core.arrays import Indices, Mask, RealArray

RECENT_ROWS = 8192


@dataclass(frozen=True, eq=False)
class Rows:
    """Never changed, so snapshots share it."""

    values: RealArray
    live: Mask
    """For each value, whether its channel was sound."""
    positions: Indices
    """Each row's place in the stream, gaps included."""
    detached: Mask
    """The rows from which no lag may reach back, although none is missing."""

    @classmethod
    def of(cls, block: Block, end: int) -> "Rows":
        values = block.values[-RECENT_ROWS:]
        positions = np.arange(end - len(values), end)
        detached = (positions == end - len(block.values)) & block.detached
        return cls(values, np.broadcast_to(block.live, values.shape), positions, detached)

    @classmethod
    def latest(cls, parts: Sequence["Rows"]) -> "Rows":
        """The last `RECENT_ROWS` of ``parts`` joined."""
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(column)[-RECENT_ROWS:] for column in columns))

    def __len__(self) -> int:
        return len(self.positions)

    def since(self, position: int) -> "Rows":
        first = int(np.searchsorted(self.positions, position))
        return Rows(*(column[first:] for column in vars(self).values()))

    @property
    def runs(self) -> Indices:
        """For each row, a number that it shares with the rows that it follows without a break."""
        return np.cumsum(self.detached | (np.diff(self.positions, prepend=-1) > 1))

    def blocks(self) -> Iterator[Block]:
        """The rows as a memory at position 0 would take them."""
        gaps = np.diff(self.positions, prepend=-1) - 1
        breaks = 1 + np.flatnonzero((np.diff(self.runs) > 0) | (self.live[1:] != self.live[:-1]).any(axis=1))
        for first, end in pairwise([0, *breaks, len(self)] if len(self) else []):
            yield Block(self.values[first:end], self.live[first], int(gaps[first]), bool(self.detached[first]))
