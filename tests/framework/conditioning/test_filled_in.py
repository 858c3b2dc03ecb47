"""Values that were made up before the export: straight lines across gaps, and readings held between updates."""

import numpy as np
import pytest

from topostream import SURE, learn, simulate
from topostream.conditioning.bad_data.filled_in import held, interpolated

ROWS = 4000


def rooms():
    simulation = simulate.thermal(8, hidden=0, seed=0)
    table, names = simulation.table(ROWS), [node.id for node in simulation.truth().nodes]
    pairs = {frozenset(str(names.index(name)) for name in pair) for pair in simulation.truth().pairs}
    return np.column_stack([table[name] for name in names]).astype(float), pairs


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_gaps_that_were_filled_with_lines_link_no_channels(precision):
    values, pairs = rooms()
    for start in range(300, ROWS - 200, 900):
        values[start : start + 200, [0, 5]] = np.linspace(values[start, 0], values[start + 200, 0], 200)[:, None]
    found = learn(values.astype(precision))
    assert found.pairs == pairs
    assert "Took 1,584 values as missing that lie on straight lines, as those filled into a gap do." in found.warnings


def test_rounded_trends_counters_and_resampled_channels_are_no_filled_gaps():
    rows, rng = np.arange(2000), np.random.default_rng(0)
    resampled = np.interp(rows, rows[::40], rng.normal(size=50))
    assert interpolated(np.column_stack([np.round(100 * np.sin(rows / 100)), rows, resampled])) is None


def test_no_edge_is_sure_around_a_channel_that_is_updated_less_often():
    values, pairs = rooms()
    values[:, ::3] = np.repeat(values[::5, ::3], 5, axis=0)
    found = learn(values, effort=0.3)
    assert "Each value is repeated for several rows in 0, 3, 6; keep one row for each update." in found.warnings
    assert all(edge.pair in pairs and not edge.pair & set("036") for edge in found.edges if edge.confidence >= SURE)
    assert "updated less often" in found.trust


def test_a_coarsely_rounded_channel_is_not_held():
    walk = np.random.default_rng(0).normal(0, 0.2, (2000, 1)).cumsum(axis=0)
    uneven = walk[(np.arange(2000) / 2.5).astype(int)]
    assert held(np.hstack([walk.round(), uneven]), np.ones(2, bool)).tolist() == [False, True]
