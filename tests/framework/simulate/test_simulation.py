import tracemalloc
from dataclasses import replace
from itertools import islice

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov
from scipy.signal import csd

from topostream import InputError, simulate
from topostream.simulate import Simulation, dynamics
from topostream.theory import Network

MODELS = [simulate.autoregressive, simulate.thermal, simulate.swing]
every_model = pytest.mark.parametrize("model", MODELS)


def values(simulation, rows):
    table = simulation.table(rows).select(simulation.network.channels).to_pandas().to_numpy()
    return np.unwrap(table, period=360, axis=0) if simulation.unit == "deg" else table


def spectral_error(simulation, rows, row=0):
    """The mean error of SciPy's estimate, whitened by the exact spectrum so that its weakest directions count too."""
    steps = np.diff(rows, axis=0).T
    cycles, estimate = csd(steps[None, :], steps[:, None], nperseg=256, return_onesided=False)
    frequencies, estimate = 2 * np.pi * cycles[6:128], np.moveaxis(estimate, -1, 0)[6:128]
    exact = simulation.spectrum(frequencies, row).psd * (2 - 2 * np.cos(frequencies))[:, None, None]
    whiten = np.linalg.inv(np.linalg.cholesky(exact))
    return np.abs((whiten @ estimate @ whiten.conj().swapaxes(1, 2)).mean(axis=0) - np.eye(len(steps))).max()


def test_the_covariance_solves_the_lyapunov_equation():
    simulation = simulate.autoregressive(8, hidden=1, seed=3, sensor_noise=0.5)
    network = simulation.network
    exact = solve_discrete_lyapunov(network.weights[1], np.diag(network.noise))[:8, :8] + 0.25 * np.eye(8)
    assert_allclose(np.cov(values(simulation, 60_000).T), exact, atol=0.06)


@every_model
def test_samples_have_the_exact_spectrum_before_and_after_a_trip(model):
    simulation = model(8, hidden=1, seed=1, sensor_noise=0.001).with_trip(30_000)
    rows = values(simulation, 61_000)
    assert spectral_error(simulation, rows[:30_000]) < 0.05
    assert spectral_error(simulation, rows[31_000:], row=30_000) < 0.05
    assert spectral_error(simulation, rows[31_000:], row=0) > 0.1


@every_model
@pytest.mark.parametrize("batch_rows", [1, 7, 50])
def test_the_batch_size_changes_no_value(model, batch_rows):
    simulation = model(6, sensor_noise=0.1).with_trip(50)
    pieces = pa.Table.from_batches(simulation.batches(120, batch_rows=batch_rows))
    whole = simulation.table(120)
    assert pieces.schema.equals(whole.schema, check_metadata=True)
    for found, expected in zip(pieces.columns, whole.columns, strict=True):
        assert_allclose(found.to_numpy().astype(float), expected.to_numpy().astype(float), rtol=0, atol=1e-9)


@every_model
def test_the_seed_decides_everything(model):
    assert model(8, seed=4).table(20).equals(model(8, seed=4).table(20))
    assert model(20, seed=4).truth().pairs != model(20, seed=5).truth().pairs


@every_model
def test_large_networks_step_as_small_ones_do(model, monkeypatch):
    dense = values(model(10), 200)
    monkeypatch.setattr(dynamics, "DENSE_UP_TO_NODES", 0)
    assert_allclose(values(model(10), 200), dense, atol=1e-7)


@every_model
@pytest.mark.parametrize("seed", range(5))
def test_networks_are_connected_and_stable_with_hidden_junctions(model, seed):
    simulation = model(40, hidden=3, seed=seed)
    truth, weights = simulation.truth(), simulation.network.weights
    assert nx.is_connected(truth.to_networkx())
    assert len(truth.hidden) == 3
    assert all(len(truth.neighbours(node) - set(truth.hidden)) >= 3 for node in truth.hidden)
    companion = np.eye(43 * (len(weights) - 1), k=-43)
    companion[:43] = np.linalg.solve(np.eye(43) - weights[0], np.hstack(weights[1:]))
    # A grid's common angle wanders freely, which is one eigenvalue of 1.
    largest = np.sort(np.abs(np.linalg.eigvals(companion)))[-2 if model is simulate.swing else -1]
    assert largest < 0.999


def test_loops_are_cycles_and_lags_are_used():
    network = simulate.autoregressive(20, lags=3, loops=4).network
    assert len(list(nx.simple_cycles(nx.DiGraph(network.links)))) >= 4
    assert network.weights.any(axis=(1, 2)).tolist() == [False, True, True, True]


def test_a_grid_looks_like_a_pmu_recording():
    grid = simulate.swing(14)
    table = grid.table(9000)
    assert_allclose(np.diff(table["time"].cast(pa.int64())), 1e6 / 30, atol=1)
    assert table.schema.field("bus1").metadata == {b"unit": b"deg"}
    assert -180 <= min(table["bus1"].to_pylist()) < -179 < 179 < max(table["bus1"].to_pylist()) < 180
    hertz_off_nominal = np.diff(values(grid, 9000), axis=0) * 30 / 360
    assert 0.001 < hertz_off_nominal.std() < np.abs(hertz_off_nominal).max() < 0.1


def test_a_trip_changes_one_edge_and_nothing_before_it():
    grid = simulate.swing(14)
    tripped = grid.with_trip(300)
    assert tripped.truth(299).pairs == grid.truth().pairs
    assert tripped.truth(300).pairs == grid.truth().pairs - {frozenset((tripped.trip.source, tripped.trip.target))}
    difference = np.abs(values(tripped, 400) - values(grid, 400)).max(axis=1)
    assert difference[:300].max() < 1e-9 < 0.01 < difference[300:].min()


def test_a_trip_keeps_a_grid_in_balance():
    """Power is only rerouted, so the frequency settles where it would have been."""
    grid = simulate.swing(14)
    apart = values(grid.with_trip(0), 3000) - values(grid, 3000)
    assert abs(apart[-1].mean() - apart[1000].mean()) < 1


def test_an_endless_stream_takes_fixed_memory():
    batches = simulate.thermal(20).batches(batch_rows=500)
    next(batches)
    tracemalloc.start()
    rows = sum(batch.num_rows for batch in islice(batches, 40))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows == 20_000
    assert peak < rows * 20 * 8 / 3


def test_a_thousand_nodes_can_be_simulated():
    assert simulate.swing(990, hidden=10).table(100).shape == (100, 991)


def test_same_instant_coupling_alone_can_be_run():
    rows = values(Simulation(Network([[[0, 0], [2, 0]]])), 20_000)
    assert_allclose(np.cov(rows.T), [[1, 2], [2, 5]], rtol=0.05)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: simulate.swing(1), "at least 2 channels"),
        (lambda: simulate.swing(10**6), "at most 5,000"),
        (lambda: simulate.swing(6, hidden=4), "room for"),
        (lambda: simulate.thermal(seed=-1), "seed"),
        (lambda: simulate.autoregressive(6, hidden=2), "at least 8 channels"),
        (lambda: simulate.autoregressive(4, loops=9), "room for"),
        (lambda: simulate.autoregressive(lags=0), "lags"),
        (lambda: simulate.thermal(sensor_noise=-1), "sensor noise"),
        (lambda: replace(simulate.thermal(), wander=1), "wander"),
        (lambda: simulate.swing().with_trip(5, ("bsu1", "bus2")), "Did you mean 'bus1'"),
        (lambda: simulate.swing().with_trip(5, ("bus1", "bus1")), "its neighbours are"),
        (lambda: simulate.swing(2).with_trip(5, ("bus1", "bus2")), "split the network"),
        (lambda: simulate.swing(2).with_trip(5), "No edge"),
        (lambda: simulate.swing().table(-1), "positive"),
        (lambda: Simulation(Network([[3, 0], [0, 0]])).table(5), "unstable"),
        (lambda: Simulation(Network([[[0, 1], [1, 0]]])).table(5), "no unique solution"),
    ],
)
def test_impossible_requests_are_explained(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
