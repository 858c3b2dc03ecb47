from dataclasses import replace

import numpy as np
import pytest

import topostream
from support.topologies import SMALL, learned
from topostream import InputError, Spectrum, simulate
from topostream.views.coherence import coherence, frequency_axis


def test_two_channels_give_scipys_coherence():
    from scipy import signal

    noise = np.random.default_rng(0).normal(size=(40_000, 2))
    rows = np.column_stack([noise[:, 0], noise[:, 1] + signal.lfilter([0, 1], [1, -0.6], noise[:, 0])])
    topology = topostream.learn(rows, resolver="real", rate=50)
    found = coherence(topology, *(node.id for node in topology.nodes))
    frequencies, squared = signal.coherence(*rows.T, fs=50, nperseg=64, detrend=False)
    assert found.unit == "Hz"
    np.testing.assert_allclose(found.magnitude**2, np.interp(found.frequencies, frequencies, squared), atol=0.05)


@pytest.mark.parametrize("estimator", ["correlation", "welch"])
def test_chance_seldom_passes_the_floor(estimator):
    rows = np.random.default_rng(0).normal(size=(6000, 20))
    topology = topostream.learn(rows, estimator=estimator, resolver="real")
    names = [node.id for node in topology.nodes]
    found = [coherence(topology, a, b) for a in names for b in names if a < b]
    assert 0.002 < np.mean([each.magnitude > each.floor for each in found]) < 0.04


def test_a_hidden_node_is_shown_through_its_neighbours():
    simulation = simulate.autoregressive(10, hidden=1)
    truth = replace(simulation.truth(), spectrum=simulation.spectrum(np.linspace(0.1, 3, 8)))
    child, *others = sorted(truth.neighbours(truth.hidden[0]))
    found = coherence(truth, child, truth.hidden[0])
    assert set(found.through) == set(others)
    assert found.in_phase is None
    assert found.magnitude.min() > found.floor == 0


def test_slow_sensors_are_not_read_in_hertz():
    frequencies, unit = frequency_axis(replace(learned(), quality={"rate": 1 / 86400}))
    assert unit == "cycles a day"
    assert 0.45 < frequencies[-1] <= 0.5


@pytest.mark.parametrize(("pair", "message"), [("ax", "no node 'x'"), ("aa", "another"), (("a", "alone"), "left out")])
def test_pairs_without_evidence(pair, message):
    spectrum = Spectrum("abc", np.ones(1), np.eye(3, dtype=complex)[None], samples=100, averages=10)
    with pytest.raises(InputError, match=message):
        coherence(replace(SMALL, spectrum=spectrum), *pair)
