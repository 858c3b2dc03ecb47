"""Finds where a low-pass filter, such as a logger's against aliasing, starts to shape every channel.

No short autoregression follows such a cliff, and a fit across it would invent links and hidden nodes to do so.
"""

import numpy as np

from topostream import Problem

BANDS = 32
LOWEST_KNEE = 6
"""In bands. Below, a cliff cannot be told from a slow system."""
CLIFF_DB = 20.0
"""Over an octave, or what is left of one. A node with inertia falls by 12."""
KNEE_DB = 2.0
"""From one band to the next."""


def passband_edge(problem: Problem) -> float | None:
    """In radians a sample; None if there is no cliff within the problem's band."""
    edges = np.linspace(0, problem.band[1], BANDS + 1)
    binned = problem.spectrum.binned(edges)
    if len(binned.frequencies) < BANDS // 2:
        return None
    level = -10 * np.log10(binned.inverse_diagonal()).mean(axis=1)
    for knee in range(LOWEST_KNEE, len(level) - 2):
        is_knee = level[knee] - level[knee + 2] > 2 * KNEE_DB
        if is_knee and level[knee] - level[knee : 2 * knee + 2].min() > CLIFF_DB:
            edge = float(binned.frequencies[knee - 1])
            return edge if edge > 2 * problem.band[0] else None
    return None
