"""Finds where a low-pass filter, such as a logger's against aliasing, starts to shape every channel.

No short autoregression follows such a cliff, and a fit across it would invent links and hidden nodes to do so.
"""

import numpy as np

from topostream import Problem
from topostream_plugins.resolvers.likelihood.delayed.tuning import DelayedTuning


def passband_edge(problem: Problem) -> float | None:
    """The frequency below the cliff, in radians a sample; None if the problem's band has no cliff."""
    count = 2 * DelayedTuning.bands.count
    binned = problem.spectrum.binned(np.linspace(0, problem.band[1], count + 1))
    if len(binned.frequencies) < count // 2:
        return None
    level = -10 * np.log10(binned.inverse_diagonal()).mean(axis=1)
    for knee in range(round(DelayedTuning.lowest_knee * count), len(level) - 2):
        is_knee = level[knee] - level[knee + 2] > DelayedTuning.knee_db
        if is_knee and level[knee] - level[knee : 2 * knee + 2].min() > DelayedTuning.cliff_db:
            edge = float(binned.frequencies[knee - 1])
            return edge if edge > 2 * problem.band[0] else None
    return None
