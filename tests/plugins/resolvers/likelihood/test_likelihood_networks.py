"""The likelihood resolver, end to end, on networks whose graph is known."""

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal

import topostream
from support.chaos import lorenz_96
from topostream import compare, simulate, theory
from topostream_plugins.decomposers.admm import Admm
from topostream_plugins.resolvers.likelihood import Likelihood

learn = partial(topostream.learn, resolver="likelihood")


def network(size, links, *, memory=0.4, hidden=()):
    """``links`` maps (from, to, lag) to a weight."""
    weights = np.zeros((4, size, size))
    np.fill_diagonal(weights[1], memory)
    for (origin, to, lag), weight in links.items():
        weights[lag, to, origin] = weight
    return simulate.Simulation(theory.Network(weights, hidden=hidden), seed=0)


def exact(simulation, samples):
    """A problem without estimation noise that counts as so many samples."""
    spectrum = theory.exact_spectrum(simulation.network, np.pi * (np.arange(64) + 0.5) / 64)
    estimate = topostream.Spectrum(
        spectrum.channels, spectrum.frequencies, spectrum.psd, samples=samples, averages=samples / 128
    )
    return topostream.Problem(estimate, Admm())


def pairs(*texts):
    return {frozenset(text) for text in texts}


def arrows(topology):
    return {edge.source + edge.target for edge in topology.edges if edge.direction == "forward"}


def values(table):
    return np.column_stack([column.to_numpy() for column in table.columns])


CHAIN = network(6, {(0, 1, 1): 0.5, (1, 2, 3): -0.4, (2, 3, 1): 0.4, (3, 1, 2): 0.3, (4, 3, 1): 0.4, (4, 5, 1): 0.5})


def test_delays_and_feedback_are_found_with_their_directions():
    found = learn(CHAIN.table(5000))
    assert arrows(found) == {"01", "12", "23", "31", "43", "45"}
    assert (len(found.edges), found.hidden, found.warnings) == (6, (), ())
    assert found.method["model"] == "delayed"
    assert all(0.2 < edge.strength < 0.7 and edge.p_value < 1e-20 for edge in found.edges)


@pytest.mark.parametrize(
    ("simulation", "rows", "model"),
    [
        (simulate.autoregressive(20, hidden=2, seed=1), 5000, "delayed"),
        (simulate.autoregressive(20, hidden=2, lags=2, loops=2, seed=2), 5000, "delayed"),
        (simulate.autoregressive(14, hidden=1, seed=3, sensor_noise=0.5), 30_000, "delayed"),
        (simulate.thermal(14, hidden=1, seed=2), 50_000, "delayed"),
        (simulate.swing(14, seed=0), 3600, "diffusive"),
        (simulate.swing(14, hidden=1, seed=1), 20_000, "diffusive"),
    ],
    ids=["hubs", "hubs-and-loops", "noisy-sensors", "thermal", "grid", "grid-with-hidden-bus"],
)
@pytest.mark.parametrize("resolver", ["auto", "likelihood"])
def test_the_whole_network_is_recovered(simulation, rows, model, resolver):
    found, truth = learn(simulation.table(rows), resolver=resolver), simulation.truth()
    assert (compare(found, truth).f1, len(found.hidden), found.method["model"]) == (1, len(truth.hidden), model)
    assert all(node.support > 0 for node in found.nodes if node.hidden)


def test_a_wide_network_is_stitched_from_patches():
    simulation = simulate.autoregressive(90, hidden=3, seed=0)
    found = learn(simulation.table(6000))
    assert found.method["patches"] > 1
    assert not found.method["stopped_early"]
    assert len(found.hidden) == 3
    assert compare(found, simulation.truth()).f1 > 0.97


def test_same_instant_links_of_either_sign_are_not_taken_for_hidden_nodes():
    links = {(0, 1, 0): -0.6, (1, 2, 0): 0.5, (2, 3, 1): 0.5, (4, 0, 1): 0.5, (3, 5, 0): -0.5}
    found = learn(network(6, links).table(8000))
    assert (found.pairs, found.hidden) == (pairs("01", "12", "23", "40", "35"), ())


def test_a_lone_same_instant_link_between_white_channels_has_no_direction():
    found = learn(network(3, {(0, 1, 0): -0.6}, memory=0).table(4000))
    assert [(edge.pair, edge.direction) for edge in found.edges] == [(frozenset("01"), "unknown")]


def test_a_flow_in_continuous_time_gains_no_link_across_two_hops():
    drift = np.eye(6, k=-1) * 0.8 - np.eye(6)
    step, stationary = linalg.expm(0.3 * drift), linalg.solve_continuous_lyapunov(drift, -np.eye(6))
    rows = np.random.default_rng(0).multivariate_normal(np.zeros(6), stationary - step @ stationary @ step.T, 10_000)
    for t in range(1, len(rows)):
        rows[t] += step @ rows[t - 1]
    assert arrows(found := learn(rows)) == {"01", "12", "23", "34", "45"}
    assert len(found.edges) == 5


def test_a_drift_common_to_all_channels_is_no_hidden_node():
    rows = values(CHAIN.table(10_000))
    found = learn(rows + 0.2 * np.cumsum(np.random.default_rng(0).normal(size=(len(rows), 1)), axis=0))
    assert (found.pairs, found.hidden) == (CHAIN.truth().pairs, ())
    assert "a common drift" in found.method["includes"]


@pytest.mark.parametrize("band", [(0, 0.2), (0.025, 0.15), (0.15, 0.45)])
def test_a_narrow_band_is_enough_for_delayed_links(band):
    assert learn(CHAIN.table(20_000), band=band).pairs == CHAIN.truth().pairs


@pytest.mark.parametrize(
    ("taps", "cutoff"), [(signal.butter(4, 0.5), 0.25), ((signal.firwin(41, 0.8), 1), 0.4)], ids=["analog", "digital"]
)
def test_a_filter_against_aliasing_is_kept_out_of_the_fit(taps, cutoff):
    rows = signal.lfilter(*taps, values(CHAIN.table(12_000)), axis=0)[100:]
    found = learn(rows + 0.003 * np.random.default_rng(0).normal(size=rows.shape))
    assert found.pairs == CHAIN.truth().pairs
    assert 0.7 * cutoff < found.method["band"][1] < cutoff


def test_alpha_bounds_the_chance_of_any_false_edge():
    rng = np.random.default_rng(0)

    def ringing():
        radius, angle = rng.uniform(0.2, 0.97), rng.uniform(0, 2)
        return signal.lfilter([1], [1, -2 * radius * np.cos(angle), radius**2], rng.normal(size=2000))

    recordings = [np.column_stack([ringing() for _ in range(5)]) for _ in range(60)]
    with_any_edge = sum(bool(learn(rows, alpha=0.1).edges) for rows in recordings)
    # Six are expected at most; more than twelve would happen once in 170 runs.
    assert with_any_edge <= 12


def test_a_hidden_node_with_two_neighbours_is_called_unidentifiable():
    found = learn(network(4, {(3, 0, 1): 0.8, (3, 1, 1): -0.8}, memory=[0.2, 0.4, 0.3, 0.8], hidden=[3]).table(20_000))
    assert found.neighbours("hidden-1") == {"0", "1"}
    assert any("between 0 and 1 has only two neighbours" in warning for warning in found.warnings)


def test_links_that_share_a_source_and_a_delay_are_no_hidden_relay():
    found = learn(network(12, {(0, child, 2): 0.4 for child in range(1, 5)}).table(5000))
    assert (arrows(found), found.hidden) == ({"01", "02", "03", "04"}, ())


def test_few_samples_are_warned_of():
    assert any("samples are few" in warning for warning in learn(CHAIN.table(200)).warnings)


def test_a_bad_fit_is_warned_of():
    rng = np.random.default_rng(0)
    # Loud and quiet spells leave far fewer samples that count than there are rows.
    loudness = np.exp(0.12 * signal.lfilter([1], [1, -0.99], rng.normal(size=20_000)))
    found = learn(rng.normal(size=(20_000, 8)) * loudness[:, None])
    assert found.method["misfit"] > 2
    assert any("fits badly" in warning for warning in found.warnings)


@settings(max_examples=5)
@given(st.permutations(range(9)), st.lists(st.floats(-6, 6), min_size=9, max_size=9))
def test_order_and_units_of_the_channels_do_not_matter(order, exponents):
    simulation = simulate.autoregressive(9, hidden=1, seed=0)
    table = simulation.table(4000)
    changed = pa.table({table.column_names[k]: table[k].to_numpy() * 10 ** exponents[k] for k in order})
    assert compare(learn(changed), simulation.truth()).f1 == 1


def test_a_warm_start_notices_a_link_that_came_and_one_that_went():
    before = network(5, {(0, 1, 1): 0.5, (1, 2, 1): 0.5, (3, 4, 1): 0.5})
    after = network(5, {(0, 1, 1): 0.5, (2, 3, 2): 0.5, (3, 4, 1): 0.5})
    engine = topostream.Engine(resolver="likelihood")
    for batch in after.batches(4000):
        engine.update(batch)
    assert engine.snapshot().solve(learn(before.table(4000))).pairs == after.truth().pairs


def test_the_search_can_start_from_the_split():
    simulation = simulate.autoregressive(14, hidden=1, seed=0)
    found = learn(simulation.table(8000), options={"likelihood": {"from_split": True}})
    assert compare(found, simulation.truth()).f1 == 1


def test_a_cap_on_hidden_nodes_leaves_links_to_explain_their_work():
    table = network(4, {(3, 0, 1): 0.7, (3, 1, 1): 0.7, (3, 2, 1): 0.7}, hidden=[3]).table(8000)
    assert len(learn(table).hidden) == 1
    assert learn(table, max_hidden=0).pairs == pairs("01", "02", "12")


@pytest.mark.parametrize("choices", [{"estimator": "welch"}, {"band": (0.02, 0.3)}], ids=["welch", "band"])
def test_other_spectra_serve(choices):
    assert learn(CHAIN.table(20_000), **choices).pairs == CHAIN.truth().pairs


@pytest.mark.parametrize("resolver", ["auto", "likelihood", "real"])
@pytest.mark.parametrize(
    ("recording", "edges", "least"),
    [("danube/discharge.csv", "danube/edges.csv", 0.85), ("grid/ieee39.parquet", "grid/ieee39-edges.csv", 0.95)],
)
def test_public_recordings(datasets, resolver, recording, edges, least):
    assert compare(learn(datasets / recording, resolver=resolver), datasets / edges).f1 >= least


def test_an_unmetered_bus_is_put_back(datasets):
    table = pq.read_table(datasets / "grid/ieee39.parquet").drop_columns("bus4")
    found = learn(table)
    assert [found.neighbours(node) for node in found.hidden] == [{"bus3", "bus5", "bus14"}]


@pytest.mark.parametrize("reference", [np.mean, lambda angles, axis, keepdims: angles[:, :1]], ids=["mean", "one-bus"])
def test_a_grids_angles_may_be_measured_against_a_reference(datasets, reference):
    table = pq.read_table(datasets / "grid/ieee39.parquet").drop_columns("time")
    angles = np.unwrap(values(table).astype(float), period=360, axis=0)
    referenced = pa.table(list((angles - reference(angles, axis=1, keepdims=True)).T), names=table.column_names)
    found = learn(referenced)
    assert (compare(found, datasets / "grid/ieee39-edges.csv").f1, found.hidden) == (1, ())


@pytest.mark.parametrize("lag", [0, 1])
def test_six_channels_keep_their_graph_when_measured_against_their_mean(lag):
    links = {(a, b, lag): 0.28 for k in range(5) for a, b in [(k, k + 1), (k + 1, k)]}
    rows = values(network(6, links, memory=0.3).table(12_000))
    found = learn(rows - rows.mean(axis=1, keepdims=True))
    assert (found.pairs, found.hidden) == (pairs("01", "12", "23", "34", "45"), ())


@pytest.mark.parametrize("rows", [400, 20_000])
def test_a_right_model_has_a_misfit_near_one_at_any_length(rows):
    assert learn(simulate.autoregressive(12, seed=1).table(rows)).method["misfit"] == pytest.approx(1, abs=0.2)


def test_links_both_ways_are_tested_together():
    # Each way has a score of 4, under the bar of 4.4 for a single link; their sum has 5.7.
    links = {(a, b, 1): 0.1 for k in range(0, 20, 2) for a, b in [(k, k + 1), (k + 1, k)]}
    simulation = network(20, links, memory=0)
    found = Likelihood().resolve(exact(simulation, samples=1600))
    assert found.pairs == simulation.truth().pairs


def test_the_rounding_of_a_spectrum_into_bands_is_no_hidden_node():
    simulation = network(5, {(k, k + 1, 1): 0.5 for k in range(4)})
    assert Likelihood().resolve(exact(simulation, samples=1e7)).pairs == simulation.truth().pairs


def test_a_nonlinear_ring_gets_no_hidden_node():
    rng = np.random.default_rng(1)
    rows = lorenz_96(rng.normal(size=10), 0.05, rows=700, settling=200)
    found = learn(rows + 0.05 * rng.normal(size=rows.shape))
    assert found.edges
    assert not found.hidden
