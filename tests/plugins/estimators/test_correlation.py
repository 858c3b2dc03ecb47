import numpy as np
import pytest
from numpy.testing import assert_allclose

import topostream
from topostream import InputError, simulate
from topostream_plugins.estimators.correlation import Correlation


def estimate(rows, *, runs=1, **options):
    sums = Correlation(**options).start(rows.shape[1])
    for run in np.array_split(rows, runs):
        sums.update(run)
        sums.interrupt()
    return sums.spectrum(np.arange(rows.shape[1]), list(map(str, range(rows.shape[1]))))


@pytest.fixture(scope="module")
def rows():
    return simulate.autoregressive(3, lags=2, seed=2).table(5000).to_pandas().to_numpy()


@pytest.fixture(scope="module")
def angles():
    return np.unwrap(simulate.swing(6).table(20_000).drop_columns("time").to_pandas().to_numpy(), period=360, axis=0)


def test_the_truncated_form_is_the_published_sum(rows):
    found, x = estimate(rows, form="truncated", lags=5), rows - rows.mean(axis=0)
    expected = np.zeros_like(found.psd)
    for lag in range(-5, 6):
        times = [t for t in range(len(x)) if 0 <= t + lag < len(x)]
        covariance = np.mean([np.outer(x[t + lag], x[t]) for t in times], axis=0)
        expected += np.multiply.outer(np.exp(-1j * lag * found.frequencies), covariance)
    assert_allclose(found.psd, expected, atol=1e-10)


def test_the_autoregressive_form_is_the_least_squares_fit(rows):
    found = estimate(rows, lags=2, reach=2)
    regressors = np.column_stack([rows[1:-1], rows[:-2], np.ones(len(rows) - 2)])
    fit = np.linalg.lstsq(regressors, rows[2:])[0]
    noise = np.cov((rows[2:] - regressors @ fit).T, bias=True)
    delay = np.exp(-1j * found.frequencies)[:, None, None]
    transfer = np.linalg.inv(np.eye(3) - delay * fit[:3].T - delay**2 * fit[3:6].T)
    assert_allclose(found.psd, transfer @ noise @ transfer.conj().swapaxes(1, 2), atol=1e-8)


def test_only_the_default_form_stays_positive_definite_on_wandering_angles(angles):
    assert np.linalg.eigvalsh(estimate(angles).psd).min() > 0
    truncated = estimate(angles, form="truncated")
    assert np.linalg.eigvalsh(truncated.psd).min() < 0
    with pytest.raises(InputError, match="not positive definite"):
        _ = truncated.inverse_psd


def test_the_default_form_sees_past_a_dominant_mode(angles):
    found = estimate(angles)
    error = found.partial_coherency - simulate.swing(6).spectrum(found.frequencies).partial_coherency
    assert np.abs(error).mean() < 0.03


def test_runs_shorter_than_the_reach_still_give_a_spectrum(rows):
    found, whole = estimate(rows, runs=250), estimate(rows)
    assert found.samples > 0.7 * len(rows)
    assert_allclose(found.partial_coherency, whole.partial_coherency, atol=0.2)


def test_the_truncated_form_gives_a_graph():
    network = simulate.thermal(6).network
    quick = simulate.Simulation(topostream.theory.Network(0.6 * network.weights, names=network.names))
    found = topostream.learn(quick.table(20_000), options={"correlation": {"form": "truncated"}})
    assert found.pairs == quick.truth().pairs


def test_a_reach_is_refused_for_the_truncated_form():
    with pytest.raises(InputError, match="no reach"):
        topostream.Engine(options={"correlation": {"form": "truncated", "reach": 20}})


def test_a_short_recording_still_shows_a_delay_of_three_rows():
    x = np.random.default_rng(0).standard_normal((300, 12))
    x[3:, 1] += x[:-3, 0]
    inverse = estimate(x).inverse_psd
    assert np.abs(inverse[:, 0, 1]).mean() > 2 * np.abs(inverse[:, 0, 2:]).mean()
