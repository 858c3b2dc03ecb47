"""Rows as they were measured, for resolvers and detectors that need more of a site than one clean channel."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from topostream.conditioning.block import Block
from topostream.core.arrays import RealArray
from topostream.timestamps.ticks import Ticks

MAX_PADDED_GAP = 16
"""Rows. A gap up to this long becomes rows of NaN, which spares a lossy feed a new block for each lost frame."""


@dataclass(frozen=True, eq=False)
class RawRows:
    """Rows as they arrive, less repeats and those outside the chosen times. Treat the arrays as read-only."""

    first: int
    """How many rows were admitted before these."""
    ticks: Ticks
    values: RealArray
    """Shape (rows, columns), with NaN where a value is missing."""


class RawBlock(Block):
    """Evenly spaced rows of every column, with NaN where a value is missing. `live` is empty."""


def raw_blocks(values: RealArray, gaps: Ticks) -> list[RawBlock]:
    """The rows as blocks. ``gaps`` counts the rows that are missing before each."""
    starts = np.flatnonzero(gaps[1:] > MAX_PADDED_GAP) + 1
    blocks = []
    for start, stop in pairwise([0, *starts.tolist(), len(values)] if len(values) else []):
        rows, missing = values[start:stop], gaps[start:stop].copy()
        gap = int(missing[0]) if missing[0] > MAX_PADDED_GAP else 0
        missing[0] -= gap
        if missing.any():
            slots = np.cumsum(missing + 1) - 1
            rows = np.full((slots[-1] + 1, values.shape[1]), np.nan)
            rows[slots] = values[start:stop]
        blocks.append(RawBlock(rows, np.ones(0, bool), gap))
    return blocks
