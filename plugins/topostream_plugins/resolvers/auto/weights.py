"""How much each sign counts towards an edge, in log-odds.

They are logistic regressions on simulated systems with known graphs, most of which break the model's assumptions.
``python benchmarks/field_weights.py`` prints the table. No measured recording has a part in it.
"""

from collections.abc import Mapping

import numpy as np

from topostream import RealArray

WEIGHTS: dict[str, dict[str, float]] = {"attraction": {"base": -6.08, "strength": 2.78, "best for one end": 2.72, "best for both ends": 2.19, "in the spanning tree": 1.76, "in both halves": 3.2, "in every view": 0.63, "better than a detour": 0.47, "lacking rank": -0.38}, "prediction": {"base": -6.89, "predicts": 8.96, "coincides": 1.86, "in both halves": 6.0}, "delayed": {"base": 1.34, "baselines": 1.35, "margin": 1.22}, "diffusive": {"base": 0.75, "baselines": 0.77, "margin": 0.95}, "doubted": {"base": 1.28, "baselines": 1.44, "in the model": 0.0, "margin": 0.0}, "missed": {"base": 0.35, "baselines": 1.09, "plainness": -2.23}}


def log_odds(table: str, signs: Mapping[str, RealArray]) -> RealArray:
    """The weighted sum of ``signs``, by one of the tables in `WEIGHTS`."""
    weights = WEIGHTS[table]
    return np.asarray(weights["base"] + sum(weights[name] * values for name, values in signs.items()))


def chance(odds: RealArray) -> RealArray:
    """The probability with these log-odds."""
    return np.asarray((1 + np.tanh(odds / 2)) / 2)
