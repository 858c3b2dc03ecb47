"""A model family is added from outside the resolver, as one class."""

import numpy as np
import pytest

import topostream
from topostream import simulate, theory
from topostream_plugins.resolvers.likelihood import Likelihood, whittle
from topostream_plugins.resolvers.likelihood.family import FittedNetwork, ModelFamily


class ConsensusModel(whittle.WhittleModel):
    """Each link pulls its two ends together, by their difference of two samples ago."""

    def coupling(self, frequencies):
        ends = np.eye(self.n_nodes)[self.links[:, 0]] - np.eye(self.n_nodes)[self.links[:, 1]]
        own = 1 + self.self_dynamics @ self.self_shapes(frequencies)
        late = np.exp(-2j * frequencies)[:, None, None]
        return own.T[:, None] * np.eye(self.n_nodes) + late * ((ends.T * self.weights) @ ends)

    def self_shapes(self, frequencies):
        return -np.exp(-1j * frequencies)[None]

    def link_jacobian(self, links, responses, frequencies):
        left, right = (r[:, :, links[:, 0]] - r[:, :, links[:, 1]] for r in (responses.to_input, responses.with_state))
        return whittle.SpectrumJacobian.plain(-np.exp(-2j * frequencies)[:, None, None] * left, right)


class ConsensusFamily(ModelFamily):
    name = "consensus"

    def search(self):
        constraints, n = self.task.constraints, len(self.task.problem.spectrum.channels)
        spectrum = self.whitened(whittle.FrequencyBands(16, stretch=1, trusted_gain=1000), scale=np.ones(n))
        unlinked = ConsensusModel(n, whittle.NO_LINKS, np.empty(0), np.zeros((n, 1)), np.zeros((n, 1)))

        def candidates(fit):
            absent = [(i, j, 2) for j in range(n) for i in range(j) if (i, j) not in fit.model.pairs]
            return np.array(absent, int).reshape(-1, 3)

        def penalties(links):
            return whittle.LinkPenalties(links, constraints.overruled(links, constraints.pair_z**2))

        start = whittle.fisher_scoring(whittle.WhittleFit(unlinked, spectrum, self.task.budget))
        return FittedNetwork(whittle.LinkSelector(candidates, penalties).refine(start, rounds=5))


class WithConsensus(Likelihood):
    name = "with-consensus"

    @classmethod
    def families(cls):
        return ConsensusFamily, *super().families()


def consensus_chain():
    links = 0.15 * (np.eye(5, k=1) + np.eye(5, k=-1))
    return simulate.Simulation(theory.Network(np.array([0 * links, 0.4 * np.eye(5), links - np.diag(links.sum(0))])))


def test_a_new_family_wins_on_data_of_its_kind():
    simulation = consensus_chain()
    found = topostream.learn(simulation.table(5000), resolver=WithConsensus())
    assert (found.method["model"], found.pairs) == ("consensus", simulation.truth().pairs)
    assert found.method["misfit"] < 1.3
    assert any("A consensus model needs 4 links" in reason for reason in found.method["reasons"])


def test_a_new_family_loses_on_other_data():
    simulation = simulate.autoregressive(5, seed=0)
    found = topostream.learn(simulation.table(5000), resolver=WithConsensus())
    assert (found.method["model"], found.pairs) == ("delayed", simulation.truth().pairs)


def test_a_new_family_can_be_asked_for_and_works_live():
    simulation = consensus_chain()
    engine, found = topostream.Engine(resolver=WithConsensus(coupling="consensus")), None
    for _ in range(2):
        for batch in simulation.batches(3000):
            engine.update(batch)
        found = engine.snapshot().solve(found)
    assert (found.method["reasons"][0], found.pairs) == ("The consensus model was asked for.", simulation.truth().pairs)


def test_an_unknown_family_is_refused_with_the_known_ones():
    with pytest.raises(topostream.InputError, match="'delayed' or 'diffusive'"):
        topostream.Engine(resolver="likelihood", options={"likelihood": {"coupling": "consensus"}})
