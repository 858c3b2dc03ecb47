"""Lag products give the moments that multiplying out the taps gives."""

import numpy as np
import pytest

from topostream_plugins.estimators.correlation import Correlation, lagged_sums
from topostream_plugins.estimators.correlation.lag_products import LagProducts
from topostream_plugins.estimators.correlation.moments import Moments
from topostream_plugins.estimators.correlation.taps import Taps


def signal(rows, channels):
    """Channels that are white, that wander together, and that stand far from zero, in unlike units."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((rows, channels))
    x[:, 1:] = x[:, 1:].cumsum(axis=0) + 100 * rng.standard_normal((rows, 1)).cumsum(axis=0)
    x[:, -1] += 1e6
    return x * np.logspace(-6, 6, channels)


@pytest.mark.parametrize(("lags", "reach"), [(8, 36), (4, 36), (4, 4), (1, 1)])
def test_joined_runs_give_the_moments_of_the_taps(lags, reach):
    taps, x = Taps.reaching(lags, reach), signal(1500, 5)
    reach = taps.reach(taps.order)
    found = (LagProducts.of(x[:700], reach) + LagProducts.of(x[700 - reach :], reach)).moments(taps)
    expected = Moments.of(taps.apply(x, taps.order))
    spread = np.sqrt(expected.scatter.diagonal())
    assert found.weight == expected.weight
    assert np.abs((found.scatter - expected.scatter) / np.outer(spread, spread)).max() < 1e-12
    assert np.abs((found.mean - expected.mean) / spread).max() < 1e-12


def test_a_steep_drift_is_left_to_the_centred_sums():
    assert LagProducts.of(signal(500, 3) + 1e9 * np.arange(500)[:, None], 36) is None


def test_the_spectrum_is_the_same_through_gaps_merges_and_fading(monkeypatch):
    def spectrum():
        x, sums, total = signal(6000, 16), Correlation().start(16), Correlation().start(16)
        for k, rows in enumerate(np.split(x, [900, 901, 2000, 2100, 3000, 4000, 5000])):
            sums.update(rows)
            if k in (2, 3, 6):
                sums.interrupt()
            if k in (0, 2, 5, 7):
                total.merge(sums.detach())
            if k == 5:
                total.forget(0.5)
        sums.restore(total.state())
        return sums.state()["products"], sums.spectrum(np.arange(16), list("abcdefghijklmnop"))

    run, quick = spectrum()
    monkeypatch.setattr(lagged_sums, "MIN_TAPS_FOR_PRODUCTS", np.inf)
    no_run, direct = spectrum()
    assert run
    assert not no_run
    assert quick.samples == pytest.approx(direct.samples)
    spread = np.sqrt(direct.inverse_psd.diagonal(axis1=1, axis2=2).real)
    assert np.abs((quick.inverse_psd - direct.inverse_psd) / spread[:, None] / spread[..., None]).max() < 1e-6
