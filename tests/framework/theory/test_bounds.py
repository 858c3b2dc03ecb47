import math

import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov

from topostream import InputError, theory

BOUNDS = theory.Bounds(channels=4, covariance=2.0, decay=0.5, eigenvalues=(0.5, 3.0))


def test_the_formulas_on_worked_numbers():
    assert BOUNDS.truncation_error(5) == 0.125
    assert BOUNDS.lags_needed(0.13) == 5
    assert BOUNDS.lags_needed(0.12) == 6
    exponent = (10**8 - 5) * (0.25 - 0.125) ** 2 / (32 * 11**2 * 4**2 * 2.0**2)
    assert BOUNDS.confidence(0.25, lags=5, samples=10**8) == pytest.approx(1 - 16 * math.exp(-exponent))
    assert BOUNDS.confidence(0.1, lags=5, samples=10**12) == 0
    assert BOUNDS.inverse_error(0.1, as_printed=True) == pytest.approx(2 * 3 / 0.25 * 0.2 / 0.3)
    assert BOUNDS.inverse_error(0.1) == pytest.approx(2 * 3 / 0.25 * 0.4 / 0.1)
    assert BOUNDS.inverse_error(0.2) == math.inf


@pytest.mark.parametrize("error", [0.01, 0.5, 20])
def test_a_plan_is_enough_and_no_order_needs_fewer_samples(error):
    lags, samples = BOUNDS.plan(error, confidence=0.9)
    assert BOUNDS.confidence(error, lags=lags, samples=samples) >= 0.9
    assert all(BOUNDS.confidence(error, lags=other, samples=int(samples * 0.99)) < 0.9 for other in range(40))


def test_a_plan_for_the_inverse_is_the_plan_for_the_matching_error():
    assert BOUNDS.plan(BOUNDS.inverse_error(0.01), inverse=True) == pytest.approx(BOUNDS.plan(0.01))


def test_a_model_s_constants_bound_its_covariances_even_with_a_repeated_pole():
    weights = 0.8 * np.eye(4) + 0.5 * np.eye(4, k=-1)
    network = theory.Network(weights, hidden=[1])
    bounds, covariance = theory.Bounds.of(network), solve_discrete_lyapunov(weights, np.eye(4))
    lagged = np.array([np.linalg.matrix_power(weights, lag) @ covariance for lag in range(300)])
    seen = lagged[:, network.observed[:, None], network.observed]
    assert (np.abs(seen).max(axis=(1, 2)) / bounds.decay ** np.arange(300)).max() == pytest.approx(bounds.covariance)
    kept = np.tensordot(
        np.exp(-0.1j * np.arange(bounds.lags_needed(0.01) + 1)), seen[: bounds.lags_needed(0.01) + 1], 1
    )
    assert np.abs(kept + kept.conj().T - seen[0] - theory.exact_spectrum(network, 0.1).psd[0]).max() < 0.01


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.Bounds.of(theory.Network(1.1 * np.eye(2))), "unstable"),
        (lambda: theory.Bounds(channels=2, covariance=1, decay=1.2), "decay"),
        (lambda: theory.Bounds(channels=2, covariance=1, decay=0.5).inverse_error(0.1), "eigenvalues"),
        (lambda: BOUNDS.plan(0), "positive"),
        (lambda: BOUNDS.plan(0.1, confidence=1), "confidence"),
    ],
)
def test_refuses_what_has_no_bound(call, message):
    with pytest.raises(InputError, match=message):
        call()
