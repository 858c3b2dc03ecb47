"""The likelihood's derivatives and tests, against finite differences and real refits."""

from dataclasses import replace

import numpy as np
import pytest

from topostream import Problem, simulate, theory
from topostream_plugins.decomposers.admm import Admm
from topostream_plugins.resolvers.likelihood.delayed.model import DelayedModel
from topostream_plugins.resolvers.likelihood.diffusive.hidden import kron_reduce
from topostream_plugins.resolvers.likelihood.diffusive.model import DiffusiveModel
from topostream_plugins.resolvers.likelihood.whittle.fit import WhittleFit
from topostream_plugins.resolvers.likelihood.whittle.optimiser import fisher_scoring
from topostream_plugins.resolvers.likelihood.whittle.quadratic import QuadraticDeviance
from topostream_plugins.resolvers.likelihood.whittle.spectrum import FrequencyBands, WhitenedSpectrum

BANDS = FrequencyBands(12, stretch=1.0, trusted_gain=1e6)
FREQUENCIES = np.pi * (np.arange(12) + 0.5) / 12


def whitened(network, samples=1000):
    spectrum = theory.exact_spectrum(network, FREQUENCIES)
    spectrum.samples = samples
    return WhitenedSpectrum.of(Problem(spectrum, Admm()), BANDS, np.ones(len(spectrum.channels)))


def delayed(rng):
    links = np.array([[1, 0, 1], [2, 1, 0], [3, 3, 2], [0, 4, 1], [2, 4, 2], [4, 3, 1]])
    rest = rng.uniform(0, 0.4, (5, 1)), rng.normal(0, 0.3, (5, 3)), rng.uniform(0.1, 0.3, 4), np.array([0.01, 0.001])
    return DelayedModel(4, links, rng.uniform(0.1, 0.4, 6), *rest)


def diffusive(rng):
    links = np.array([[0, 1, 0], [1, 4, 0], [2, 4, 0], [3, 4, 0]])
    rest = rng.uniform(0.05, 0.4, (5, 5)), rng.normal(0, 0.3, (5, 4)), rng.uniform(0.1, 0.3, 4), np.empty(0)
    return DiffusiveModel(4, links, rng.uniform(0.5, 1, 4), *rest)


@pytest.mark.parametrize("build", [delayed, diffusive])
def test_the_gradient_is_that_of_the_objective(build):
    model, spectrum = build(np.random.default_rng(0)), whitened(simulate.autoregressive(4).network)
    start = model.parameters

    def objective(step):
        return WhittleFit(model.with_parameters(start + step), spectrum).objective

    numeric = np.array([(objective(step) - objective(-step)) / 2e-6 for step in 1e-6 * np.eye(len(start))])
    assert WhittleFit(model, spectrum).gradient == pytest.approx(numeric, rel=0.02, abs=2e-3 * np.abs(numeric).max())


@pytest.fixture
def chain():
    weights = np.zeros((3, 3, 3))
    weights[1] = [[0.5, 0, 0], [0.4, 0.3, 0], [0, 0, 0.2]]
    weights[2, 2, 1] = 0.1
    links, own = np.array([[1, 0, 1], [2, 1, 2]]), np.array([[0.5], [0.3], [0.2]])
    model = DelayedModel(3, links, np.array([0.4, 0.1]), own, np.zeros((3, 1)), np.empty(0), np.empty(0))
    return WhittleFit(model, whitened(theory.Network(weights), samples=10_000))


def test_the_true_model_has_no_deviance_and_its_information_is_the_hessian(chain):
    assert chain.deviance == pytest.approx(0, abs=1e-3)
    start = chain.model.parameters
    for direction in np.random.default_rng(0).normal(size=(5, len(start))):
        ends = (
            WhittleFit(chain.model.with_parameters(start + h * direction), chain.spectrum).deviance
            for h in (1e-3, -1e-3)
        )
        assert direction @ chain.information @ direction == pytest.approx(sum(ends) / 1e-6, rel=2e-3)


def test_wald_and_score_statistics_match_a_real_refit(chain):
    without = fisher_scoring(WhittleFit(chain.model.keeping(np.array([True, False])), chain.spectrum), 20)
    assert QuadraticDeviance(chain).z[1] ** 2 == pytest.approx(without.deviance, rel=0.03)
    quadratic = QuadraticDeviance(without, chain.model.links[1:])
    assert quadratic.z[1] ** 2 == pytest.approx(without.deviance, rel=0.05)
    quadratic.toggle(1)
    assert quadratic.model().parameters == pytest.approx(chain.model.parameters, abs=0.02)


def test_eliminating_a_node_is_a_schur_complement():
    model = replace(diffusive(np.random.default_rng(1)), self_dynamics=np.zeros((5, 5)))
    full = np.diag(model.degrees) - model.conductances()
    reduced = kron_reduce(model, 4)
    expected = full[:4, :4] - np.outer(full[:4, 4], full[4, :4]) / full[4, 4]
    assert np.diag(reduced.degrees) - reduced.conductances() == pytest.approx(expected)
