"""The likelihood resolver keeps the graph of six channels through bad data, references and drifts."""

from functools import cache

import numpy as np
import pytest

from support.faults import FAULTS, ROWS, T, tone
from support.signals import batch_of, fed, noise, values_of
from topostream import simulate

REFERENCES = {"mean": lambda x: x - x.mean(axis=1, keepdims=True), "one bus": lambda x: x - x[:, [3]]}


@cache
def network(model, seed=2):
    """The values, and the true pairs."""
    simulation = getattr(simulate, model)(6, seed=seed)
    table = simulation.table(ROWS)
    names = {name: f"c{k}" for k, name in enumerate(name for name in table.column_names if name != "time")}
    x = values_of(table)
    x = np.unwrap(x, period=360, axis=0) if model == "swing" else (x - x.mean(axis=0)) / x.std(axis=0).mean()
    return x, {frozenset(names[name] for name in pair) for pair in simulation.truth().pairs}


def learned(x, model=None):
    return fed(batch_of(x, unit="deg" if model == "swing" else None), resolver="likelihood").topology()


def walk(x, size, seed=1):
    return x + size * np.diff(x, axis=0).std() * noise(ROWS, 1, seed).cumsum(axis=0)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("model", ["autoregressive", "thermal"])
def test_a_fault_changes_no_edge_and_invents_no_hidden_node(model, fault):
    x, pairs = network(model)
    assert learned(FAULTS[fault][0](x.copy())).pairs == pairs


@pytest.mark.parametrize("reference", REFERENCES)
@pytest.mark.parametrize("model", ["autoregressive", "thermal", "swing"])
def test_only_differences_are_enough(model, reference):
    x, pairs = network(model)
    assert learned(REFERENCES[reference](x), model).pairs == pairs


def test_a_one_way_network_is_not_mistaken_for_its_shifted_twin():
    x, pairs = network("autoregressive", seed=109)
    assert learned(REFERENCES["mean"](x)).pairs == pairs


def test_the_choice_of_a_reference_changes_no_strength():
    x, _ = network("thermal")
    by_mean, by_bus = (learned(referenced(x)) for referenced in REFERENCES.values())
    assert [edge.strength for edge in by_mean.edges] == pytest.approx(
        [edge.strength for edge in by_bus.edges], abs=0.01
    )
    assert "only their differences" in by_bus.warnings[-1]


@pytest.mark.parametrize("size", [0.03, 1, 10])
@pytest.mark.parametrize("model", ["autoregressive", "thermal", "swing"])
def test_a_random_drift_of_any_size_changes_no_edge(model, size):
    x, pairs = network(model)
    assert learned(walk(x, size)).pairs == pairs


def test_a_faint_drift_is_never_taken_for_a_hidden_node():
    found = [learned(walk(network("autoregressive", seed)[0], 0.03, seed)) for seed in range(12)]
    assert not any(topology.hidden for topology in found)
    assert sum("a common drift" in topology.method["includes"] for topology in found) > 6


@pytest.mark.parametrize(
    "envelope", [0.5, 5 * (T > 5000) * (T < 9300), 20 * (T > 4050)], ids=["faint", "for a time", "late"]
)
def test_an_oscillation_is_no_hidden_node(envelope):
    x, pairs = network("autoregressive")
    assert learned(x + envelope * tone(1, 0.0437)).pairs == pairs


def test_a_live_update_of_referenced_channels_keeps_the_graph():
    x, pairs = network("thermal")
    batch = batch_of(REFERENCES["mean"](x))
    engine = fed(batch.slice(0, 9000), resolver="likelihood")
    before = engine.topology()
    engine.update(batch.slice(9000))
    assert engine.snapshot().solve(before).pairs == before.pairs == pairs


def test_channels_in_unlike_units_share_no_reference():
    found = learned(REFERENCES["mean"](network("thermal")[0]) * np.logspace(-9, 6, 6))
    assert len(found.spectrum.channels) == 5
    assert "a combination of" in found.warnings[0]
