"""How much each sign counts towards an edge, in log-odds.

They are logistic regressions on simulated systems with known graphs, most of which break the model's assumptions.
``python benchmarks/field_weights.py`` prints the table. No measured recording has a part in it.
"""

from collections.abc import Mapping

import numpy as np

from topostream import RealArray

WEIGHTS: dict[str, dict[str, float]] = {"attraction": {"base": -6.16, "strength": 2.5, "best for one end": 3.0, "best for both ends": 2.05, "in the spanning tree": 1.9, "in both halves": 3.15, "in every view": 0.59, "better than a detour": 0.48, "lacking rank": -0.21}, "prediction": {"base": -7.16, "predicts": 8.89, "coincides": 2.01, "in both halves": 6.63}, "delayed, linked": {"base": 0.76, "baselines": 0.68, "margin": 2.91}, "delayed, unlinked": {"base": 0.99, "baselines": 1.35, "plainness": -2.95}, "diffusive, linked": {"base": 1.11, "baselines": 0.63, "margin": 0.84}, "diffusive, unlinked": {"base": 0.04, "baselines": 0.87, "plainness": -1.57}, "doubted, linked": {"base": 0.47, "baselines": 1.6, "margin": 0.0}, "doubted, unlinked": {"base": 1.81, "baselines": 1.3, "plainness": -0.64}}


def log_odds(table: str, signs: Mapping[str, RealArray]) -> RealArray:
    """The weighted sum of ``signs``, by one of the tables in `WEIGHTS`."""
    weights = WEIGHTS[table]
    return np.asarray(weights["base"] + sum(weights[name] * values for name, values in signs.items()))


def chance(odds: RealArray) -> RealArray:
    """The probability with these log-odds."""
    return np.asarray((1 + np.tanh(odds / 2)) / 2)
