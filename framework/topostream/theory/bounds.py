"""The paper's finite-sample bounds on the truncated correlation estimate. Errors are those of the worst entry."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from topostream.core.arrays import RealArray
from topostream.core.errors import InputError
from topostream.theory.network import Network
from topostream.theory.spectra import exact_spectrum

DECAY_MARGIN = 0.2
"""How far ρ is put from the slowest pole towards 1. A repeated pole decays more slowly than its own powers."""
FREQUENCIES = 513


class Plan(NamedTuple):
    """The lag order (the paper's p) and sample count (N) that guarantee some error."""

    lags: int
    samples: int


@dataclass(frozen=True, kw_only=True)
class Bounds:
    """For a process whose covariances at lag k are at most ``covariance * decay ** abs(k)`` (the paper's C₁ and ρ).

    >>> lags, samples = Bounds(channels=11, covariance=2.0, decay=0.7).plan(0.1, confidence=0.95)
    >>> 0 < lags < samples
    True
    """

    channels: int
    covariance: float
    decay: float
    eigenvalues: tuple[float, float] | None = None
    """The least and the greatest of the PSD at any frequency. Only the bounds on its inverse need them."""

    def __post_init__(self) -> None:
        if not (self.channels >= 1 and 0 < self.covariance < math.inf and 0 < self.decay < 1):
            raise InputError("The bounds need channels >= 1, a finite covariance > 0, and 0 < decay < 1.")
        if self.eigenvalues and not 0 < self.eigenvalues[0] <= self.eigenvalues[1]:
            raise InputError(f"The eigenvalues must be positive, the least first, not {self.eigenvalues}.")

    @classmethod
    def of(cls, network: Network) -> Self:
        """With the constants of a stable model's observed nodes."""
        covariance, decay = _envelope(network)
        values = np.linalg.eigvalsh(exact_spectrum(network, np.linspace(0, np.pi, FREQUENCIES)).psd)
        eigenvalues = float(values.min()), float(values.max())
        return cls(channels=len(network.observed), covariance=covariance, decay=decay, eigenvalues=eigenvalues)

    def truncation_error(self, lags: int) -> float:
        """The most that the PSD loses by leaving out longer lags."""
        return 2 * self.covariance * self.decay ** (lags + 1) / (1 - self.decay)

    def lags_needed(self, error: float) -> int:
        """The fewest lags whose `truncation_error` is below ``error``."""
        _check_error(error)
        return max(math.floor(math.log(error / self.truncation_error(-1), self.decay)), 0)

    def confidence(self, error: float, *, lags: int, samples: int) -> float:
        """The least probability that the estimated PSD is within ``error`` of the true one."""
        _check_error(error)
        if samples - lags < self.channels:
            return 0.0
        return max(1 - self.channels**2 * math.exp(-(samples - lags) * self._rate(error, lags)), 0.0)

    def inverse_error(self, error: float, *, as_printed: bool = False) -> float:
        """The inverse PSD's error when the PSD's is ``error``; infinite if that could make it singular.

        It uses ``‖A‖₂ ≤ n·max|A_ij|``. ``as_printed`` takes the paper's √n there, which does not always hold.
        """
        _check_error(error)
        least, gain = self._inverse_terms()
        norm = error * (math.sqrt(self.channels) if as_printed else self.channels)
        return gain * norm / (least - norm) if norm < least else math.inf

    def plan(self, error: float, *, confidence: float = 0.95, inverse: bool = False) -> Plan:
        """The fewest samples, and the lags to use, for this error in the PSD or, with ``inverse``, in its inverse."""
        _check_error(error)
        if not 0 < confidence < 1:
            raise InputError(f"The confidence must lie between 0 and 1, not {confidence}.")
        if inverse:
            least, gain = self._inverse_terms()
            error = least * error / (gain + error) / self.channels
        exponent = math.log(self.channels**2 / (1 - confidence))
        # Past the point where truncation takes a thousandth of the error, more lags only add noise.
        orders = range(self.lags_needed(error), self.lags_needed(error / 1000) + 1)
        lags = max(orders, key=lambda order: self._rate(error, order))
        return Plan(lags, lags + max(math.ceil(exponent / self._rate(error, lags)), self.channels))

    def _rate(self, error: float, lags: int) -> float:
        """How fast each further sample lowers the logarithm of the chance of a larger error."""
        share = max(error - self.truncation_error(lags), 0) / ((2 * lags + 1) * self.channels * self.covariance)
        return min(share**2 / 32, share / 8)

    def _inverse_terms(self) -> tuple[float, float]:
        if self.eigenvalues is None:
            raise InputError("A bound on the inverse PSD needs the PSD's eigenvalues; give them, or use Bounds.of.")
        least, greatest = self.eigenvalues
        return least, math.sqrt(self.channels) * greatest / least**2


def _check_error(error: float) -> None:
    if not 0 < error < math.inf:
        raise InputError(f"The error must be positive and finite, not {error}.")


def _envelope(network: Network) -> tuple[float, float]:
    """C₁ and ρ."""
    from scipy.linalg import solve_discrete_lyapunov

    transition, noise = _state_space(network)
    if (slowest := float(np.abs(np.linalg.eigvals(transition)).max())) >= 1:
        raise InputError(f"The model is unstable, with a pole of magnitude {slowest:.3g}; lower its weights.")
    decay, seen = slowest + DECAY_MARGIN * (1 - slowest), network.observed
    lagged = solve_discrete_lyapunov(transition, noise)[:, seen]
    reading = np.diag(np.isin(np.arange(len(transition)), seen).astype(float))
    # This form sums the squares of all the scaled covariances still to come, so it tells when none can be larger.
    remaining = solve_discrete_lyapunov(transition.T / decay, reading)
    largest = 0.0
    while np.sum(lagged * (remaining @ lagged), axis=0).max() > largest**2:
        largest = max(largest, float(np.abs(lagged[seen]).max()))
        lagged = transition @ lagged / decay
    return largest, decay


def _state_space(network: Network) -> tuple[RealArray, RealArray]:
    """The companion matrix, and the covariance of the noise that drives it."""
    size = len(network.names)
    states = size * max(len(network.weights) - 1, 1)
    try:
        instant = np.linalg.inv(np.eye(size) - network.weights[0])
    except np.linalg.LinAlgError:
        raise InputError("The model's same-instant coupling has no solution; lower weights[0].") from None
    transition, noise = np.eye(states, k=-size), np.zeros((states, states))
    for lag, weights in enumerate(network.weights[1:]):
        transition[:size, lag * size : (lag + 1) * size] = instant @ weights
    noise[:size, :size] = instant * network.noise @ instant.T
    return transition, noise
