"""The plain resolvers, and their mathematics against independent references."""

import networkx as nx
import numpy as np
import pytest
from scipy import signal

from topostream import learn, simulate
from topostream_plugins.resolvers.baselines import covariances
from topostream_plugins.resolvers.baselines.autoregression import SparseAutoregression

WHOLE_BAND = (0.0, np.pi)


def pairs(*texts):
    return {frozenset(text) for text in texts}


def chain(rows=3000, n=6):
    """Each channel is most of the one before it, and some wandering of its own."""
    own = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(rows, n)), axis=0)
    return signal.lfilter([1], [1, -0.8], own, axis=1)


def spectrum_of(rows):
    return learn(rows, resolver="spanning").spectrum


@pytest.mark.parametrize("resolver", ["spanning", "partial"])
def test_a_chain_is_found(resolver):
    found = learn(chain(), resolver=resolver)
    assert found.pairs == pairs("01", "12", "23", "34", "45")
    assert all(edge.p_value < 0.01 / 15 for edge in found.edges)


def test_the_tree_leaves_unrelated_parts_apart_and_keeps_channels_that_others_determine():
    rows = chain()
    rows[:, 2] = 0.3 * rows[:, 1] + 0.7 * rows[:, 3]
    rows[:, 5] = np.random.default_rng(1).normal(size=len(rows))
    assert learn(rows, resolver="spanning").pairs == pairs("01", "12", "23", "34")


def test_longer_steps_rise_above_sensor_noise():
    slow = np.cumsum(chain(6000), axis=0)
    rows = slow + 25 * np.random.default_rng(1).normal(size=slow.shape)
    short, long = (learn(rows, resolver="spanning", options={"spanning": {"span": span}}) for span in (1, 32))
    assert short.pairs != long.pairs == pairs("01", "12", "23", "34", "45")


def test_granger_finds_delays_and_their_directions():
    simulation = simulate.autoregressive(10, lags=3, loops=2, seed=1)
    found, truth = learn(simulation.table(1500), resolver="granger"), simulation.truth()
    assert np.array_equal(found.to_adjacency(directed=True) > 0, truth.to_adjacency(directed=True) > 0)


def test_a_lagged_tie_is_the_partial_correlation_of_least_squares():
    rows = np.random.default_rng(0).normal(size=(20_000, 2))
    rows[1:, 1] += 0.4 * rows[:-1, 0]
    fit = SparseAutoregression.fit(spectrum_of(rows), WHOLE_BAND, 1, 0.05)
    precision = np.linalg.inv(np.cov([rows[1:, 1], rows[:-1, 0], rows[:-1, 1]]))
    assert fit.lagged[1, 0] == pytest.approx(-precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1]), abs=0.005)
    assert fit.lagged[0, 1] < 0.03


@pytest.mark.parametrize("span", [1, 8])
def test_the_covariance_of_steps_is_that_of_the_rows(span):
    rows = chain(20_000, 3)
    expected = np.cov((rows[span:] - rows[:-span]).T)
    assert covariances.step_covariance(spectrum_of(rows), WHOLE_BAND, span) == pytest.approx(expected, rel=0.03)


def test_the_tree_is_networkx_s():
    closeness = np.corrcoef(np.random.default_rng(0).normal(size=(12, 30)))
    expected = nx.to_numpy_array(nx.maximum_spanning_tree(nx.from_numpy_array(closeness)), range(12)) != 0
    assert np.array_equal(covariances.spanning_tree(closeness), expected)


def test_where_all_links_attract_the_constraint_changes_nothing():
    precision = nx.laplacian_matrix(nx.petersen_graph()).toarray() + 0.5 * np.eye(10)
    expected = np.eye(10) - precision / 3.5
    for estimate in covariances.partial_correlation, covariances.attracting_correlation:
        assert estimate(np.linalg.inv(precision)) == pytest.approx(expected, abs=1e-6)
