"""Covariances that a spectrum implies, and the graphs that can be read from one covariance matrix."""

import numpy as np

from topostream import ComplexArray, Mask, RealArray, Spectrum

SPANS = (1, 8)
"""In rows. Single steps show fast coupling; longer ones rise above the noise of rounded or oversampled sensors."""
DRIFT_FREQUENCY = 0.05
"""In radians a sample. Slower motion is mostly trend and season, which all channels share."""
RIDGE = 1e-10
"""Added at unit diagonal, so that exact relations between channels leave a matrix invertible."""
MIN_ERROR = 1e-4
"""Of a correlation. Even an exact spectrum is known only at some frequencies."""
MAX_REGRESSORS = 24
"""A channel is regressed on this many others at most, which keeps the cost linear in the channels."""


def step_covariance(spectrum: Spectrum, band: tuple[float, float], span: int) -> RealArray:
    """The covariance of ``x(t) - x(t - span)``, from the frequencies in ``band``."""
    return _filtered(spectrum, _step_gain(spectrum, band, span))


def level_covariance(spectrum: Spectrum, band: tuple[float, float]) -> RealArray:
    """The covariance of the values themselves without their drift, from the frequencies in ``band``."""
    return _filtered(spectrum, _level_gain(spectrum, band))


def step_error(spectrum: Spectrum, band: tuple[float, float], span: int) -> RealArray:
    """For each pair, the standard error that the correlation of its steps would have if the two were unrelated."""
    return _bartlett_error(spectrum, _step_gain(spectrum, band, span))


def level_error(spectrum: Spectrum, band: tuple[float, float]) -> RealArray:
    """The same as `step_error`, for `level_covariance`."""
    return _bartlett_error(spectrum, _level_gain(spectrum, band))


def white_error(spectrum: Spectrum, band: tuple[float, float]) -> float:
    """The standard error of the correlation between two unrelated white channels."""
    return max(float(np.sqrt(np.pi / (band[1] - band[0]) / spectrum.samples)), MIN_ERROR)


def lagged_covariance(spectrum: Spectrum, band: tuple[float, float], lags: int) -> RealArray:
    """The covariance of ``x(t), x(t - 1), …, x(t - lags)`` stacked, as if the channels were independent out of band."""
    inside = in_band(spectrum, band)[:, None, None] | np.eye(len(spectrum.channels), dtype=bool)
    turns: ComplexArray = np.exp(1j * np.outer(np.arange(lags + 1), spectrum.frequencies))
    by_lag = np.tensordot(turns, spectrum.psd * inside, axes=1).real / len(spectrum.frequencies)
    return np.block([[by_lag[b - a] if b >= a else by_lag[a - b].T for b in range(lags + 1)] for a in range(lags + 1)])


def in_band(spectrum: Spectrum, band: tuple[float, float]) -> Mask:
    """Which of the spectrum's frequencies lie in ``band``, or else the nearest one."""
    outside = np.maximum(band[0] - spectrum.frequencies, spectrum.frequencies - band[1]).clip(min=0)
    return np.asarray(outside == outside.min())


def correlation(covariance: RealArray) -> RealArray:
    """The covariance at unit diagonal. A constant channel is correlated with no other."""
    spread = np.sqrt(np.diag(covariance).clip(min=0))
    spread = np.where(spread > 0, spread, np.inf)
    scaled = covariance / spread / spread[:, None]
    np.fill_diagonal(scaled, 1)
    return np.asarray(scaled.clip(-1, 1))


def partial_correlation(covariance: RealArray) -> RealArray:
    """Each pair's correlation once all other channels are accounted for, with a zero diagonal."""
    identity = np.eye(len(covariance))
    precision = np.asarray(np.linalg.inv(correlation(covariance) + RIDGE * identity), float)
    partial = identity - correlation(precision)
    return np.asarray((partial + partial.T) / 2)


def attracting_correlation(covariance: RealArray) -> RealArray:
    """The partial correlation if every channel is a sum of others with no negative weight.

    That constraint makes the weights sparse with no penalty to tune, and unique even where the covariance has low
    rank. A pair counts only as far as each end needs the other.
    """
    from scipy.optimize import nnls

    correlations, n = correlation(covariance), len(covariance)
    nearness = np.maximum(_ranks(correlations), _ranks(partial_correlation(covariance))) + correlations / 4
    np.fill_diagonal(nearness, np.inf)
    weights = np.zeros((n, n))
    for channel, ranked in enumerate(np.argsort(-nearness, axis=1)[:, : MAX_REGRESSORS + 1]):
        values, vectors = np.linalg.eigh(correlations[np.ix_(ranked, ranked)])
        root = (vectors * np.sqrt(values.clip(min=0) + RIDGE)).T
        weights[channel, ranked[1:]] = nnls(root[:, 1:], root[:, 0], maxiter=100 * MAX_REGRESSORS)[0]
    return np.asarray(np.sqrt(weights * weights.T).clip(max=1))


def spanning_tree(closeness: RealArray) -> Mask:
    """The symmetric adjacency of the tree with the greatest total ``closeness``, by Prim's algorithm."""
    n = len(closeness)
    tree, joined = np.zeros((n, n), bool), np.arange(n) == 0
    best, partner = closeness[0].copy(), np.zeros(n, np.intp)
    for _ in range(n - 1):
        new = np.where(joined, -np.inf, best).argmax()
        tree[new, partner[new]] = joined[new] = True
        partner[closeness[new] > best] = new
        best = np.maximum(best, closeness[new])
    return tree | tree.T


def _step_gain(spectrum: Spectrum, band: tuple[float, float], span: int) -> RealArray:
    return np.asarray((2 - 2 * np.cos(span * spectrum.frequencies)) * in_band(spectrum, band))


def _level_gain(spectrum: Spectrum, band: tuple[float, float]) -> RealArray:
    squared = spectrum.frequencies**2
    return np.asarray(squared / (squared + DRIFT_FREQUENCY**2) * in_band(spectrum, band))


def _filtered(spectrum: Spectrum, gain: RealArray) -> RealArray:
    return np.asarray(np.tensordot(gain, spectrum.psd.real, axes=1) / len(gain))


def _bartlett_error(spectrum: Spectrum, gain: RealArray) -> RealArray:
    """Channels meet by chance as far as their power lies at the same few frequencies."""
    power = np.einsum("fii->fi", spectrum.psd).real * gain[:, None]
    shapes = power / power.mean(axis=0).clip(min=np.finfo(float).tiny)
    return np.asarray(np.sqrt(shapes.T @ shapes / len(gain) / spectrum.free_samples).clip(min=MIN_ERROR))


def _ranks(values: RealArray) -> RealArray:
    return np.asarray(values.argsort(axis=1).argsort(axis=1), float)
