import numpy as np
import pytest
from scipy.signal import csd

import topostream
from topostream import InputError, simulate
from topostream_plugins.estimators.welch import Welch


def estimate(welch, *runs):
    channels = runs[0].shape[1]
    sums = welch.start(channels)
    for run in runs:
        sums.update(run)
        sums.interrupt()
    return sums.spectrum(np.arange(channels), list(map(str, range(channels))))


@pytest.mark.parametrize("detrend", ["constant", "linear"])
@pytest.mark.parametrize("window", ["hann", "hamming", "blackman", "blackmanharris"])
@pytest.mark.parametrize(("segment", "overlap"), [(64, 0.5), (65, 0.5), (33, 0.0), (50, 0.75), (600, 0.5)])
def test_agrees_with_scipy(segment, overlap, window, detrend):
    rows = simulate.autoregressive(3, seed=2).table(1500).to_pandas().to_numpy()
    found = estimate(Welch(segment=segment, overlap=overlap, window=window, detrend=detrend), rows)
    options = {"window": window, "nperseg": segment, "noverlap": int(overlap * segment), "detrend": detrend}
    cycles, expected = csd(rows.T[None, :], rows.T[:, None], return_onesided=False, **options)
    half = segment // 2 + 1
    np.testing.assert_allclose(found.frequencies, 2 * np.pi * np.abs(cycles[:half]), atol=1e-12)
    np.testing.assert_allclose(found.psd, np.moveaxis(expected, -1, 0)[:half], rtol=0, atol=1e-10)


def test_overlapping_hann_segments_count_as_welch_found():
    """Neighbours at half overlap correlate by 1/6, and segments that do not overlap count in full."""
    rows = np.random.default_rng(0).standard_normal((32 * 101, 2))
    assert estimate(Welch(), rows).averages == pytest.approx(100 / (1 + 2 * 0.99 / 36))
    assert estimate(Welch(overlap=0), rows).averages == pytest.approx(50)


@pytest.mark.parametrize("overlap", [0.0, 0.5, 0.9])
def test_samples_tell_the_scatter_of_a_covariance(overlap):
    found = estimate(Welch(overlap=overlap), np.random.default_rng(0).standard_normal((4000, 40)))
    covariance = np.fft.irfft(found.psd, axis=0)[0]
    assert np.mean(covariance[np.triu_indices(40, 1)] ** 2) * found.samples == pytest.approx(1, abs=0.2)


def test_the_default_copes_with_wandering_angles():
    grid = simulate.swing(14, seed=2)
    assert topostream.learn(grid.table(10_000), estimator="welch", resolver="real").pairs == grid.truth().pairs


def test_too_few_segments_between_gaps_are_refused():
    runs = np.random.default_rng(0).standard_normal((3, 70, 5))
    with pytest.raises(InputError, match="Only 3 segments"):
        _ = estimate(Welch(), *runs).inverse_psd


def test_sums_that_would_not_fit_in_memory_are_refused():
    with pytest.raises(InputError, match=r"lower welch\.segment"):
        Welch(segment=4096).start(1000)


def test_sums_stored_as_complex_triangles_still_load():
    sums, indices = Welch().start(3), np.arange(3)
    sums.update(np.random.default_rng(0).standard_normal((500, 3)))
    state, psd = sums.state(), sums.spectrum(indices, "abc").psd
    del state["packed"]
    sums = Welch().start(3)
    sums.restore(state | {"sums": np.tril(psd.conj()) * state["weight"]})
    np.testing.assert_allclose(sums.spectrum(indices, "abc").psd, psd)
