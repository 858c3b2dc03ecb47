import numpy as np
import pytest

from topostream import Problem, learn, simulate, theory
from topostream_plugins.decomposers.admm import Admm
from topostream_plugins.resolvers.real import Real


def test_the_sign_drops_a_spouse_link():
    weights = np.zeros((1, 3, 3))
    weights[0, 2, :2] = 0.6
    spectrum = theory.exact_spectrum(theory.Network(weights), np.linspace(0.1, 3, 8))
    assert abs(spectrum.partial_coherency[0, 0, 1]) > 0.2
    found = Real().resolve(Problem(spectrum, Admm()))
    assert found.pairs == {frozenset("02"), frozenset("12")}
    assert found.edges[0].strength == pytest.approx(0.6 / np.sqrt(1.36))


def test_a_grid_is_recovered_through_sensor_noise():
    grid = simulate.swing(14, seed=0, sensor_noise=0.005)
    assert learn(grid.table(20_000), resolver="real").pairs == grid.truth().pairs


def test_alpha_bounds_the_chance_of_any_false_edge():
    rng = np.random.default_rng(0)
    choices = {"resolver": "real", "alpha": 0.1, "options": {"real": {"min_strength": 0}}}
    assert sum(bool(learn(rng.normal(size=(1000, 6)), **choices).edges) for _ in range(60)) <= 12
