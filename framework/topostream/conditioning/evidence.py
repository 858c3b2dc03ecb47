"""Chooses the rows and channels that a solve uses, and estimates their spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from topostream.spectrum import Spectrum
from topostream.stages import Estimator

if TYPE_CHECKING:
    from topostream.memory import Pane


@dataclass(frozen=True)
class Evidence:
    spectrum: Spectrum | None
    """None while there are too few rows."""
    rows_lacking: int = 0
    relative: bool = False
    warnings: tuple[str, ...] = ()


def gather(panes: Sequence["Pane"], channels: Sequence[str], estimator: Estimator) -> Evidence:
    lacking = estimator.samples_needed(len(channels)) - int(sum(pane.rows for pane in panes))
    if lacking > 0:
        return Evidence(None, lacking)
    sums = estimator.start(len(channels))
    for pane in panes:
        sums.merge(pane.sums)
    return Evidence(sums.spectrum(np.arange(len(channels)), channels))
