"""What every estimator must do, in each of its forms."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from topostream import InputError, simulate
from topostream_plugins.estimators.correlation import Correlation
from topostream_plugins.estimators.welch import Welch

ESTIMATORS = {
    "autoregressive": Correlation(),
    "truncated": Correlation(form="truncated", lags=12),
    "welch": Welch(),
    "welch-odd": Welch(segment=41, overlap=0.7, detrend="constant"),
}
pytestmark = pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)

N = 4
NETWORK = simulate.autoregressive(N, lags=2, seed=1)
LONG = NETWORK.table(60_000).to_pandas().to_numpy()
ROWS = LONG[:600]
cuts = st.integers(0, len(ROWS))


def fed(estimator, *runs):
    """Sums over runs of rows, with a gap after each."""
    sums = estimator.start(runs[0].shape[1])
    for run in runs:
        sums.update(run)
        sums.interrupt()
    return sums


def spectrum(sums, indices=range(N)):
    return sums.spectrum(np.array(indices), [f"x{index}" for index in indices])


def in_own_units(psd, reference):
    spread = np.sqrt(np.abs(np.einsum("fii->fi", reference)))
    return psd / spread[:, :, None] / spread[:, None, :]


def assert_same(found, expected, tolerance=1e-9):
    assert_allclose(in_own_units(found.psd - expected.psd, expected.psd), 0, atol=tolerance)
    assert (found.samples, found.averages) == pytest.approx((expected.samples, expected.averages))


def stored(state):
    """Through JSON, as only numeric arrays and JSON values can go."""

    def encode(array):
        assert array.dtype.kind in "biufc"
        return {"bytes": array.tobytes().hex(), "dtype": array.dtype.str, "shape": array.shape}

    def decode(item):
        if "bytes" not in item:
            return item
        return np.frombuffer(bytes.fromhex(item["bytes"]), item["dtype"]).reshape(item["shape"])

    text = json.dumps(state, default=encode, allow_nan=False)
    return json.loads(text, object_hook=decode), len(text)


@pytest.mark.parametrize("size", [1, 7])
def test_small_and_empty_batches_give_the_same_as_one(estimator, size):
    sums = estimator.start(N)
    for start in range(0, len(ROWS), size):
        sums.update(ROWS[:0])
        sums.update(ROWS[start : start + size])
    assert_same(spectrum(sums), spectrum(fed(estimator, ROWS)))


@given(st.lists(cuts, max_size=6))
def test_any_batches_give_the_same_as_one(estimator, at):
    sums = estimator.start(N)
    for batch in np.split(ROWS, sorted(at)):
        sums.update(batch)
    assert_same(spectrum(sums), spectrum(fed(estimator, ROWS)))


def test_a_batch_longer_than_the_inner_chunks_gives_the_same(estimator):
    rows, sums = np.tile(LONG, (2, 1)), estimator.start(N)
    for batch in np.array_split(rows, 77):
        sums.update(batch)
    assert_same(spectrum(fed(estimator, rows)), spectrum(sums))


@given(cuts)
def test_merging_equals_one_stream_with_a_gap(estimator, at):
    first, second = fed(estimator, ROWS[:at]), fed(estimator, ROWS[at:] + 3)
    untouched, _ = stored(second.state())
    first.merge(second)
    assert_same(spectrum(first), spectrum(fed(estimator, ROWS[:at], ROWS[at:] + 3)))
    np.testing.assert_equal(second.state(), untouched)


@given(st.lists(cuts, max_size=4))
def test_detached_parts_add_up_to_the_whole(estimator, at):
    running, total = estimator.start(N), estimator.start(N)
    parts = []
    for batch in np.split(ROWS, sorted(at)):
        running.update(batch)
        parts.append(running.detach())
    for part in reversed(parts):
        total.merge(part)
    assert_same(spectrum(total), spectrum(fed(estimator, ROWS)))


@given(cuts)
def test_a_restored_state_continues_exactly(estimator, at):
    original, revived = estimator.start(N), estimator.start(N)
    original.update(ROWS[:at])
    state = original.state()
    original.update(ROWS[at:])
    expected = spectrum(original).psd.copy()
    original.forget(0.5)
    revived.restore(stored(state)[0])
    revived.update(ROWS[at:])
    np.testing.assert_array_equal(spectrum(revived).psd, expected)


def test_forgetting_halves_the_weight_of_earlier_rows(estimator):
    early, late = LONG[:2000], 2 * LONG[2000:4000]
    sums = fed(estimator, early)
    sums.forget(0.5)
    sums.update(late)
    found, late_twice = spectrum(sums), spectrum(fed(estimator, early, late, late))
    assert_allclose(in_own_units(found.psd - late_twice.psd, found.psd), 0, atol=1e-9)
    # Weights of 1/2 and 1 on equal halves are worth (3/2)² / (5/4) / 2 of equal weights.
    assert found.samples == pytest.approx(0.9 * spectrum(fed(estimator, early, late)).samples, rel=1e-3)


def test_forgetting_everything_starts_afresh(estimator):
    sums = fed(estimator, 5 * ROWS[::-1])
    sums.forget(0.0)
    sums.update(ROWS)
    assert_same(spectrum(sums), spectrum(fed(estimator, ROWS)))


def test_nothing_spans_a_gap(estimator):
    """Were rows joined across gaps, the order of the runs would matter."""
    runs = np.split(LONG[:3000], [700, 703, 1500, 1501])
    assert_same(spectrum(fed(estimator, *runs)), spectrum(fed(estimator, *reversed(runs))))


def test_rows_that_are_all_apart_are_refused(estimator):
    with pytest.raises(InputError, match="consecutive rows"):
        spectrum(fed(estimator, *ROWS[:, None]))


def test_memory_is_fixed(estimator):
    short, long = estimator.start(N), estimator.start(N)
    short.update(LONG[:1000])
    long.update(LONG)
    assert stored(long.state())[1] < 1.1 * stored(short.state())[1]


def test_the_caller_may_reuse_its_buffer(estimator):
    sums, buffer = estimator.start(N), np.empty((10, N))
    for batch in np.split(ROWS, 60):
        buffer[:] = batch
        sums.update(buffer)
    assert_same(spectrum(sums), spectrum(fed(estimator, ROWS)))


def test_a_delay_gives_a_positive_phase_from_leader_to_follower(estimator):
    signal, noise = np.random.default_rng(0).standard_normal((2, 40_000))
    rows = np.column_stack([signal[3:], signal[:-3] + 0.3 * noise[3:]])
    found = spectrum(fed(estimator, rows), [0, 1])
    inner = found.frequencies > 0.35
    assert_allclose(found.psd[inner, 0, 1], np.exp(3j * found.frequencies[inner]), atol=0.15)


def test_the_estimate_approaches_the_exact_spectrum(estimator):
    found = spectrum(fed(estimator, LONG))
    exact = NETWORK.spectrum(found.frequencies)
    inner = (found.frequencies > 0.35) & (found.frequencies < np.pi)
    error = in_own_units(found.psd - exact.psd, exact.psd)[inner]
    assert np.sqrt(np.mean(np.abs(error) ** 2)) < 1.5 / np.sqrt(found.averages)
    assert_allclose(found.partial_coherency[inner], exact.partial_coherency[inner], atol=0.12)
    assert_allclose(found.inverse_psd @ found.psd, np.broadcast_to(np.eye(N), found.psd.shape), atol=1e-9)


@pytest.mark.parametrize("bands", [None, 6])
def test_averages_tell_the_scatter_of_the_estimate(estimator, bands):
    white = np.random.default_rng(0).standard_normal((8000, 12))
    found = spectrum(fed(estimator, white), range(12))
    if bands:
        found = found.binned(np.linspace(0.3, 3.0, bands + 1))
    inner = (found.frequencies > 0.35) & (found.frequencies < 2.9)
    cross = found.psd[inner][:, ~np.eye(12, dtype=bool)]
    assert np.mean(np.abs(cross) ** 2) * found.averages == pytest.approx(1, abs=0.2)


def test_the_step_covariance_is_that_of_the_differences(estimator):
    expected = np.cov(np.diff(LONG, axis=0).T)
    assert_allclose(spectrum(fed(estimator, LONG)).step_covariance(), expected, atol=0.03 * expected.max())


@given(st.permutations(range(N)))
def test_permuting_channels_permutes_the_spectrum(estimator, order):
    assert_same(spectrum(fed(estimator, ROWS[:, order])), spectrum(fed(estimator, ROWS), order))


@given(st.lists(st.integers(-9, 6), min_size=N, max_size=N))
def test_units_change_no_partial_coherency(estimator, exponents):
    rows = LONG[:3000]
    scaled = spectrum(fed(estimator, rows * 10.0 ** np.array(exponents)))
    assert_allclose(scaled.partial_coherency, spectrum(fed(estimator, rows)).partial_coherency, atol=1e-8)


def test_a_small_signal_on_a_large_offset_keeps_its_spectrum(estimator):
    assert_same(spectrum(fed(estimator, 230_000 + 1e-3 * ROWS)), spectrum(fed(estimator, 1e-3 * ROWS)), 1e-5)


def test_selecting_channels_equals_never_having_the_others(estimator):
    alone = spectrum(fed(estimator, LONG[:3000, [3, 1]]), [0, 1])
    assert_same(spectrum(fed(estimator, LONG[:3000])).select(np.array([3, 1])), alone)


def test_common_noise_makes_referenced_channels_invertible(estimator):
    referenced = LONG[:5000] - LONG[:5000].mean(axis=1, keepdims=True)
    found = spectrum(fed(estimator, referenced)).with_common_noise(2.0)
    assert_allclose(found.psd.mean(axis=(1, 2)), 2.0, rtol=0.02)
    assert np.isfinite(found.inverse_psd).all()


@pytest.mark.parametrize("channels", [2, 20])
def test_the_samples_asked_for_are_enough(estimator, channels):
    white = np.random.default_rng(0).standard_normal((estimator.samples_needed(channels), channels))
    found = spectrum(fed(estimator, white), range(channels))
    assert np.linalg.eigvalsh(found.inverse_psd).min() > 0
