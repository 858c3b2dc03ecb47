"""`auto` on data that break the model's assumptions: the graph, and its honesty about itself."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from scipy import signal

from support.chaos import lorenz_96
from topostream import SURE, InputError, compare, learn, simulate


def wander(rng, rows, n, memory=0.8):
    return signal.lfilter([1], [1, -memory], rng.normal(size=(rows, n)), axis=0)


def pairs_of(graph):
    return {frozenset(map(str, ends)) for ends in graph.edges}


def sure(topology):
    return {edge.pair for edge in topology.edges if edge.confidence >= SURE}


def f1(found, truth):
    return 2 * len(found.pairs & truth) / (len(found.edges) + len(truth))


def pressures(graph, draws, rows=1500):
    """Of a network in which only the nodes ``draws`` have noise of their own."""
    rng, n = np.random.default_rng(0), len(graph)
    links = np.triu(nx.to_numpy_array(graph, range(n)) * rng.uniform(0.5, 2, (n, n)))
    flow = np.diag((links + links.T).sum(axis=1) + np.eye(n)[0]) - links - links.T
    return (wander(rng, rows, n) * np.isin(range(n), draws)) @ np.linalg.inv(flow)


def test_a_chaotic_ring_gets_its_edges_and_no_hidden_node():
    rng = np.random.default_rng(0)
    rows = lorenz_96(rng.normal(size=8), 0.06, rows=700, settling=100)
    found, truth = learn(rows + 0.05 * rng.normal(size=rows.shape), effort=0.3), pairs_of(nx.circulant_graph(8, [1, 2]))
    assert (found.hidden, found.method["chosen"]) == ((), "consensus")
    assert f1(found, truth) > 0.75
    assert sure(found) <= truth
    assert all(edge.p_value <= 0.01 for edge in found.edges)
    assert found.trust.startswith("Rely only on the sure edges")


def test_rounded_thermometers_down_a_heated_column_give_a_chain():
    rng, rows = np.random.default_rng(0), 3000
    flow = nx.laplacian_matrix(nx.path_graph(20)).toarray() + np.diag(np.eye(20)[0])
    heat = 0.005 * wander(rng, rows, 20)
    heat[:, 0] += wander(rng, rows, 1, 0.95)[:, 0]
    for before, now in pairwise(heat):
        now += before - 0.24 * flow @ before
    found = learn(heat[:, 1:15:2].round(2), effort=0.3)
    assert f1(found, pairs_of(nx.path_graph(7))) > 0.9
    assert not any(node.confidence >= SURE for node in found.nodes if node.hidden)


def test_data_of_low_rank_keep_every_channel_and_no_edge_is_sure():
    graph = nx.balanced_tree(2, 3)
    found = learn(pressures(graph, draws=range(7, 14)))
    assert f1(found, pairs_of(graph)) > 0.85
    assert all(found.neighbours(str(node)) for node in graph)
    assert not sure(found)
    assert not any("Left out" in warning for warning in found.warnings)
    assert "vary independently" in found.trust


def test_a_node_without_noise_is_put_back_among_its_neighbours():
    graph = nx.Graph([(0, 1), (1, 6), (6, 2), (6, 3), (2, 4), (3, 5)])
    found = learn(pressures(graph, draws=range(6), rows=8000), effort=0.3)
    assert found.pairs == pairs_of(graph)


def test_a_computed_total_or_average_gets_no_edge():
    rows = pressures(nx.path_graph(5), draws=range(5), rows=4000)
    found = learn(np.column_stack([rows, rows[:, 0] + rows[:, 1], rows[:, 2:4].mean(axis=1)]), effort=0.3)
    assert not found.neighbours("5") | found.neighbours("6")


def test_shared_loud_spells_make_no_edge_sure():
    rng = np.random.default_rng(0)
    loudness = np.exp(0.15 * wander(rng, 4000, 1, 0.99))
    found = learn(signal.lfilter([1], [1, -0.5], rng.normal(size=(4000, 8)) * loudness, axis=0), effort=0.3)
    assert (sure(found), found.hidden) == (set(), ())


def test_a_tie_that_one_stretch_alone_shows_is_doubtful():
    rows = np.random.default_rng(0).normal(size=(8192, 5))
    rows[1:, 1] += 0.5 * rows[:-1, 0]
    rows[101:400, 3] += 2 * rows[100:399, 2]
    found = learn(rows)
    assert found.pairs == {frozenset("01"), frozenset("23")}
    assert sure(found) == {frozenset("01")}


def test_a_few_hundred_rows_give_more_than_the_model_alone_and_ask_for_more():
    simulations = [simulate.autoregressive(12, lags=2, loops=3, seed=seed) for seed in range(3)]
    runs = [(simulation.table(180), simulation.truth()) for simulation in simulations]
    found = {name: [learn(rows, resolver=name, rate=1 / 60) for rows, _ in runs] for name in ("auto", "likelihood")}
    scores = {name: sum(compare(one, run[1]).f1 for one, run in zip(found[name], runs, strict=True)) for name in found}
    assert scores["auto"] > scores["likelihood"]
    assert "the samples are few" in found["auto"][0].trust
    assert "Record for longer" in found["auto"][0].advice[0]
    assert "hours" in found["auto"][0].advice[0]


def test_a_model_that_fits_is_sure_of_its_hidden_node_and_asks_for_a_sensor_there():
    found = learn(simulate.autoregressive(9, hidden=1, seed=0).table(4000))
    (hidden,) = (node for node in found.nodes if node.hidden)
    assert (found.method["chosen"], sure(found)) == ("likelihood", found.pairs)
    assert hidden.confidence >= SURE
    assert found.trust.startswith(f"All {len(found.edges)} edges are sure")
    assert min(found.neighbours(hidden.id)) in found.advice[-1]


def test_a_delay_beyond_the_baselines_is_found_with_the_option_of_likelihood():
    rows = np.random.default_rng(0).normal(size=(6000, 4))
    rows[13:, 1] += 0.6 * rows[:-13, 0]
    found = learn(rows, options={"likelihood": {"max_lag": 15}, "correlation": {"lags": 16}})
    assert (found.pairs, found.method["order"], found.warnings) == ({frozenset("01")}, 13, ())
    assert sure(found) == found.pairs


def test_options_that_decide_nothing_are_pointed_out():
    found = learn(np.random.default_rng(0).normal(size=(1000, 3)), options={"real": {"min_strength": 0.3}})
    assert "--resolver real" in found.warnings[-1]
    assert found.trust == "No edge was found: the channels look unrelated."


@pytest.mark.parametrize(("name", "least"), [("lake", 0.8), ("transient", 0.5), ("lorenz96", 0.65)])
def test_public_recordings(datasets, name, least):
    found = learn(datasets / f"outside/{name}.parquet", effort=0.1)
    comparison = compare(found, datasets / f"outside/{name}-edges.csv")
    assert (comparison.f1 >= least, found.hidden) == (True, ())


def test_a_few_hundred_rows_of_heat_flow_are_read_from_what_the_past_predicts_too():
    simulation = simulate.thermal(12, hidden=0, seed=3)
    found = learn(simulation.table(400), effort=0.3)
    assert f1(found, simulation.truth().pairs) > 0.85
    assert all(edge.p_value <= 0.01 for edge in found.edges)


def test_coarse_sensors_that_hide_links_from_the_model_do_not_hide_them_from_auto():
    rng, graph = np.random.default_rng(0), nx.cycle_graph(8)
    heat, flow = wander(rng, 15_000, 8), nx.laplacian_matrix(graph).toarray() + 0.2 * np.eye(8)
    for before, now in pairwise(heat):
        now += before - 0.006 * flow @ before
    found = learn(np.round(4 * heat / heat.std() + 0.08 * rng.normal(size=heat.shape)))
    assert f1(found, pairs_of(graph)) > 0.85
    assert "many edges that the model lacks" in found.trust


def test_what_is_left_of_a_daily_cycle_is_no_sure_hidden_node():
    rng, rows, simulation = np.random.default_rng(1), 4000, simulate.autoregressive(8, hidden=0, seed=0)
    values = np.column_stack([simulation.table(rows)[node.id] for node in simulation.truth().nodes])
    day = np.sin(2 * np.pi * np.arange(rows)[:, None] / 24 + rng.normal(0, 0.4, 8)).clip(min=0)
    outside = 4 * day * (1 + 0.1 * wander(rng, rows, 1, 0.95)) + 0.3 * wander(rng, rows, 1, 0.99)
    found = learn(values + outside * rng.uniform(0.5, 1.5, 8))
    assert [node.confidence for node in found.nodes if node.hidden] == [0.5]


def test_a_hidden_node_among_attracting_channels_is_not_sure():
    simulation = simulate.thermal(10, hidden=1, seed=0)
    found = learn(simulation.table(20_000))
    assert [(len(found.neighbours(node.id)) > 3, node.confidence) for node in found.nodes if node.hidden] == [
        (True, 0.85)
    ]


def test_channels_that_differ_only_by_a_free_oscillation_are_no_copies():
    time = np.arange(600)[:, None]
    swings = np.sin(0.3 * time) * np.cos(np.arange(8) * np.pi / 7) + np.sin(0.7 * time) * np.cos(
        np.arange(8) * np.pi / 3.5
    )
    found = learn(0.01 * wander(np.random.default_rng(0), 600, 2)[:, [0, 0, 0, 0, 1, 1, 1, 1]] + swings)
    assert f1(found, pairs_of(nx.path_graph(8))) > 0.7


def test_copies_of_one_channel_are_not_called_too_short():
    with pytest.raises(InputError, match=r"^The channels all follow from one of them\. Left out 1, which is a copy"):
        learn(wander(np.random.default_rng(0), 600, 1) * [1, 2, 3])
