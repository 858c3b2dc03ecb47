"""How much each sign counts towards an edge, in log-odds.

They are logistic regressions on simulated systems with known graphs, most of which break the model's assumptions.
``python benchmarks/field_weights.py`` prints the table. No measured recording has a part in it.
"""

from collections.abc import Mapping

import numpy as np

from topostream import RealArray

WEIGHTS: dict[str, dict[str, float]] = {
    "attraction": {
        "base": -5.92,
        "strength": 2.52,
        "best for one end": 2.55,
        "best for both ends": 2.09,
        "in the spanning tree": 1.81,
        "in both halves": 3.16,
        "in every view": 0.95,
        "better than a detour": 0.44,
        "lacking rank": -0.22,
    },
    "prediction": {"base": -6.18, "predicts": 8.12, "coincides": 1.49, "in both halves": 5.31},
    "approximate model": {"base": 0.82, "baselines": 1.09, "margin": 0.38},
    "doubted model": {"base": 0.88, "baselines": 0.99},
    "exact model": {"base": 1.01, "baselines": 1.29, "margin": 2.22},
    "not in the model": {"base": 0.15, "baselines": 1.15, "plainness": -2.04},
}


def log_odds(table: str, signs: Mapping[str, RealArray]) -> RealArray:
    """The weighted sum of ``signs``, by one of the tables in `WEIGHTS`."""
    weights = WEIGHTS[table]
    return np.asarray(weights["base"] + sum(weights[name] * values for name, values in signs.items()))


def chance(odds: RealArray) -> RealArray:
    """The probability with these log-odds."""
    return np.asarray((1 + np.tanh(odds / 2)) / 2)
