"""How much each sign counts towards an edge, in log-odds.

They are logistic regressions on simulated systems with known graphs, most of which break the model's assumptions.
``python benchmarks/field_weights.py`` prints the table. No measured recording has a part in it.
"""

from collections.abc import Mapping

import numpy as np

from topostream import RealArray

WEIGHTS: dict[str, dict[str, float]] = {
    "attraction": {
        "base": -5.59,
        "strength": 3.63,
        "best for one end": 1.76,
        "best for both ends": 2.88,
        "in the spanning tree": 2.03,
        "in both halves": 1.83,
        "better than a detour": 0.68,
        "lacking rank": -1.23,
        "predicted": 9.61,
    },
    "prediction": {"base": -6.6, "predicts": 7.73, "coincides": 2.33, "in both halves": 6.45},
    "approximate model": {"base": 0.21, "baselines": 0.95, "margin": 1.02},
    "doubted model": {"base": 0.88, "baselines": 1.21},
    "exact model": {"base": 1.35, "baselines": 1.22, "margin": 2.63},
    "not in the model": {"base": 0.59, "baselines": 1.03, "plainness": -1.95},
}


def log_odds(table: str, signs: Mapping[str, RealArray]) -> RealArray:
    """The weighted sum of ``signs``, by one of the tables in `WEIGHTS`."""
    weights = WEIGHTS[table]
    return np.asarray(weights["base"] + sum(weights[name] * values for name, values in signs.items()))


def chance(odds: RealArray) -> RealArray:
    """The probability with these log-odds."""
    return np.asarray((1 + np.tanh(odds / 2)) / 2)
