"""How much each sign counts towards an edge, in log-odds.

They are logistic regressions on simulated systems with known graphs, most of which break the model's assumptions.
``python benchmarks/field_weights.py`` prints the table. No measured recording has a part in it.
"""

from collections.abc import Mapping

import numpy as np

from topostream import RealArray

WEIGHTS: dict[str, dict[str, float]] = {
    "attraction": {
        "base": -6.17,
        "strength": 3.12,
        "best for one end": 3.0,
        "best for both ends": 2.08,
        "in the spanning tree": 2.03,
        "in both halves": 2.97,
        "better than a detour": 0.39,
        "lacking rank": -0.38,
    },
    "prediction": {"base": -7.16, "predicts": 8.89, "coincides": 2.01, "in both halves": 6.63},
    "delayed, linked": {"base": 0.76, "baselines": 0.68, "margin": 2.9},
    "delayed, unlinked": {"base": 0.95, "baselines": 1.33, "plainness": -2.93},
    "diffusive, linked": {"base": 1.14, "baselines": 0.6, "margin": 0.84},
    "diffusive, unlinked": {"base": -0.07, "baselines": 0.81, "plainness": -1.38},
    "doubted, linked": {"base": 0.49, "baselines": 1.59, "margin": 0.0},
    "doubted, unlinked": {"base": 1.86, "baselines": 1.32, "plainness": -0.65},
}


def log_odds(table: str, signs: Mapping[str, RealArray]) -> RealArray:
    """The weighted sum of ``signs``, by one of the tables in `WEIGHTS`."""
    weights = WEIGHTS[table]
    return np.asarray(weights["base"] + sum(weights[name] * values for name, values in signs.items()))


def chance(odds: RealArray) -> RealArray:
    """The probability with these log-odds."""
    return np.asarray((1 + np.tanh(odds / 2)) / 2)
