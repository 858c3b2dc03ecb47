from functools import cache

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import firwin, lfilter

import topostream
from support.hubs import favourable, wiring, with_roles
from topostream import InputError, Problem, simulate, theory
from topostream_plugins.decomposers.admm import Admm
from topostream_plugins.resolvers.imaginary import Imaginary
from topostream_plugins.resolvers.moral import Moral

NETWORK = with_roles(np.random.default_rng(0), [(6, 2, 2), (6, 0, 0)])
estimators = pytest.mark.parametrize("estimator", ["correlation", "welch"])


@cache
def recording():
    return simulate.Simulation(NETWORK, seed=0).table(60_000)


def spouses_by_blanket(topology):
    return sorted(blanket["strict_spouses"] for blanket in topology.method["blankets"])


@estimators
def test_imaginary_wires_in_parents_and_leaves_out_spouses(estimator):
    topology = topostream.learn(recording(), resolver="imaginary", estimator=estimator)
    assert wiring(topology) == wiring(NETWORK.topology())
    assert spouses_by_blanket(topology) == [[], ["8", "9"]]
    assert all(0.05 < edge.strength < 1 and edge.p_value < 1e-4 for edge in topology.edges)
    assert all(node.support > 0 for node in topology.nodes if node.hidden)
    assert len(topology.method["sweep"]["t"]) == len(topology.method["sweep"]["diff"])


@estimators
def test_complex_gives_the_moral_graph_and_the_blankets(estimator):
    topology = topostream.learn(recording(), resolver="complex", estimator=estimator)
    with_self = NETWORK.links | np.eye(len(NETWORK.names), dtype=bool)
    kin = np.triu(with_self.T @ with_self, 1)
    edges = tuple(topostream.Edge(NETWORK.names[i], NETWORK.names[j], 1) for i, j in np.argwhere(kin))
    assert wiring(topology) == wiring(topostream.Topology(NETWORK.topology().nodes, edges))


@settings(max_examples=4)
@given(st.permutations(range(len(NETWORK.channels))), st.integers(0, 100))
def test_the_order_and_units_of_channels_change_nothing(order, seed):
    units = 10 ** np.random.default_rng(seed).uniform(-6, 6, len(order))
    table = pa.table({NETWORK.channels[k]: recording()[NETWORK.channels[k]].to_numpy() * units[k] for k in order})
    assert wiring(topostream.learn(table, resolver="imaginary")) == wiring(NETWORK.topology())


@estimators
@pytest.mark.parametrize("resolver", ["imaginary", "complex"])
def test_independent_channels_get_an_edge_no_more_often_than_alpha(resolver, estimator):
    rng = np.random.default_rng(0)
    poles = [[1, -0.95], [1, -1.6, 0.9], [1, 0.5], [1], [1, -0.3, 0.8]]
    runs = (np.column_stack([lfilter([1], pole, rng.normal(size=1500)) for pole in poles]) for _ in range(20))
    found = [topostream.learn(run, resolver=resolver, estimator=estimator, alpha=0.1) for run in runs]
    assert sum(bool(topology.edges) for topology in found) <= 4


@estimators
@pytest.mark.parametrize(("band", "linked"), [((0.0, 0.12), True), ((0.3, 0.5), False)])
def test_only_the_band_counts(estimator, band, linked):
    source, noise = np.random.default_rng(0).normal(size=(2, 20_000))
    rows = np.column_stack([source, noise + 0.5 * lfilter(firwin(7, 0.1), 1, source)])
    assert bool(topostream.learn(rows, resolver="imaginary", estimator=estimator, band=band).edges) == linked


def test_the_cap_on_hidden_nodes_holds():
    topology = topostream.learn(recording(), resolver="imaginary", max_hidden=1)
    assert len(topology.hidden) == 1
    assert any("2 hidden nodes" in warning for warning in topology.warnings)


def test_imaginary_warns_that_it_cannot_see_symmetric_coupling():
    precision = np.eye(8) - 0.4 * (np.eye(8, k=1) + np.eye(8, k=-1))
    rows = np.random.default_rng(0).multivariate_normal(np.zeros(8), np.linalg.inv(precision), 3000)
    topology = topostream.learn(rows, resolver="imaginary")
    assert not topology.edges
    assert any("blind to symmetric coupling" in warning for warning in topology.warnings)


@pytest.mark.parametrize("resolver", [Imaginary(), Moral()], ids=lambda resolver: resolver.name)
def test_an_exact_spectrum_goes_through_the_plateau(resolver):
    network = favourable()
    topology = resolver.resolve(Problem(theory.exact_spectrum(network, np.linspace(0, np.pi, 9)), Admm()))
    assert topology.method["sweep"]["plateau"]
    assert wiring(topology) == wiring(network.topology())


def test_an_exact_spectrum_needs_a_frequency_in_the_band():
    with pytest.raises(InputError, match="no frequency in the band"):
        Imaginary().resolve(Problem(theory.exact_spectrum(favourable(), [0.0, 2.0]), Admm(), band=(0.0, 1.0)))


def test_a_decomposer_that_does_not_converge_is_reported():
    topology = Imaginary().resolve(Problem(theory.exact_spectrum(favourable()), Admm(max_iterations=2)))
    assert not topology.method["sweep"]["converged"]
    assert any("did not converge" in warning for warning in topology.warnings)
