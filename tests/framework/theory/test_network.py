import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov

from support.hubs import with_roles
from topostream import InputError, theory


def chain(*arrows, hidden=(), size=8):
    """Arrows are (from, to), or (from, to, lag)."""
    weights = np.zeros((3, size, size))
    for origin, to, lag in ((*arrow, 1)[:3] for arrow in arrows):
        weights[lag, to, origin] = 0.4
    return theory.Network(weights, hidden=hidden)


def test_the_true_graph_has_directions_and_hidden_nodes():
    topology = chain((0, 1), (2, 1), (2, 3), (3, 2, 2), hidden=[1], size=4).topology()
    directions = {(edge.source, edge.target): edge.direction for edge in topology.edges}
    assert directions == {("0", "1"): "forward", ("1", "2"): "backward", ("2", "3"): "both"}
    assert topology.hidden == ("1",)


@pytest.mark.parametrize(
    ("weights", "options", "message"),
    [
        (np.zeros((2, 3)), {}, "shape"),
        (np.full((2, 2), np.inf), {}, "finite"),
        (np.ones((1, 2, 2)), {}, "zero diagonal"),
        (np.zeros((2, 2)), {"noise": [1, 0]}, "positive variance"),
        (np.zeros((2, 2)), {"hidden": [2]}, "from 0 to 1"),
        (np.zeros((2, 2)), {"names": ["a", "a"]}, "different names"),
    ],
)
def test_refuses_a_malformed_model(weights, options, message):
    with pytest.raises(InputError, match=message):
        theory.Network(weights, **options)


def test_the_phase_of_a_pure_delay_follows_the_convention():
    assert np.angle(theory.exact_spectrum(chain((0, 1, 2)), 0.5).psd[0, 0, 1]) == pytest.approx(2 * 0.5)


def test_the_spectrum_integrates_to_the_covariance():
    network = with_roles(np.random.default_rng(0), [(3, 1, 2)])
    psd = theory.exact_spectrum(network, np.pi * (np.arange(200) + 0.5) / 200).psd
    covariance = solve_discrete_lyapunov(network.weights[1], np.diag(network.noise))
    np.testing.assert_allclose(psd.real.mean(axis=0), covariance[np.ix_(network.observed, network.observed)], atol=1e-9)


def test_a_pole_on_the_circle_is_refused():
    with pytest.raises(InputError, match="pole"):
        theory.exact_spectrum(theory.Network(np.eye(2)), 0.0)


def test_the_parts_add_up_and_have_the_promised_structure():
    network = with_roles(np.random.default_rng(0), [(5, 2, 0), (4, 0, 2)])
    sparse, low_rank = theory.exact_split(network, 1.0)
    np.testing.assert_allclose(sparse + low_rank, theory.exact_spectrum(network, 1.0).inverse_psd[0], atol=1e-12)
    assert np.linalg.matrix_rank(low_rank, 1e-9) == 3
    among = network.links[np.ix_(network.observed, network.observed)] | np.eye(len(sparse), dtype=bool)
    np.testing.assert_array_equal(sparse != 0, among.T @ among)


@pytest.mark.parametrize(
    ("network", "number", "words"),
    [
        (chain((1, 0), (2, 0), hidden=[0]), 1, "0 has no observed child"),
        (chain((0, 1), (1, 0), hidden=[0]), 1, "only one observed neighbour"),
        (chain((0, 1), (0, 2), (2, 3), (3, 4), (4, 5), (5, 6), hidden=[0, 5]), 2, "0 and 5 are at distance 4"),
        (chain((0, 1, 0)), 3, "from 0 to 1"),
        (chain((0, 2), (1, 2, 2)), 4, "into 2 from 0, 1"),
        (chain((0, 1), (0, 2), (3, 1), hidden=[0]), 5, "one strict spouse, 3"),
    ],
)
def test_names_the_one_assumption_that_fails(network, number, words):
    faults = theory.check_assumptions(network)
    assert list(faults) == [number]
    assert words in faults[number][0]


def test_hidden_nodes_five_hops_apart_are_far_enough():
    network = chain((0, 1), (0, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 7), hidden=[0, 6])
    assert theory.check_assumptions(network) == {}
