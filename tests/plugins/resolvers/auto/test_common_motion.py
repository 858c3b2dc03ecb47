"""What moves all channels together misleads the simple methods, and must not overrule the model."""

import numpy as np
import pytest
from scipy import signal

from topostream import learn, simulate

ROWS = 12_000


def recorded(model, seed):
    simulation = getattr(simulate, model)(6, seed=seed)
    table = simulation.table(ROWS)
    names = [name for name in table.column_names if name != "time"]
    pairs = {frozenset(str(names.index(name)) for name in pair) for pair in simulation.truth().pairs}
    return np.column_stack([table[name] for name in names]).astype(float), pairs


def test_a_strong_oscillation_changes_no_edge():
    x, pairs = recorded("thermal", 400)
    wave = np.sin(0.9 * np.arange(ROWS)[:, None] + np.arange(6))
    assert learn(x + 10 * x.std() * wave).pairs == pairs


@pytest.mark.parametrize(("model", "level"), [("thermal", 0), ("autoregressive", 120)])
def test_a_common_drift_changes_no_edge_even_at_the_level_of_a_supply_voltage(model, level):
    x, pairs = recorded(model, 401)
    walk = np.diff(x, axis=0).std() * np.random.default_rng(1).normal(size=(ROWS, 1)).cumsum(axis=0)
    assert learn(x + walk - walk.mean() + level).pairs == pairs


@pytest.mark.parametrize("decimals", [3, 12])
@pytest.mark.parametrize("weights", [[1, 1, 1, 1, 1, 1], [3, 0, 1, 2, 0, 1]], ids=["mean", "centre of inertia"])
def test_a_weighted_mean_is_known_as_the_reference_even_after_rounding(weights, decimals):
    x, pairs = recorded("thermal", 400)
    found = learn((x - np.average(x, axis=1, weights=weights, keepdims=True)).round(decimals))
    assert found.warnings[0].startswith("The channels are measured against their mean")
    assert len(found.pairs ^ pairs) <= 1


def test_a_relation_that_ties_a_crowd_of_channels_makes_no_edge_sure():
    rng, signs = np.random.default_rng(0), (-1) ** np.arange(14)
    x = signal.lfilter([1], [1, -0.7], rng.normal(size=(3000, 14)), axis=0)
    found = learn((x - np.outer(x @ signs, signs) / 14).round(2), effort=0.2)
    assert found.trust.startswith("Treat this graph as a guess")
