"""Imputes short holes from the other channels and the neighbouring rows.

On a grid the angles move together a hundred times more than apart, so a cell interpolated in time alone is a gross
outlier. Each hole is instead drawn from its distribution given everything around it, under an autoregression fitted
to the same rows (stochastic EM). A draw, unlike the conditional mean, leaves the covariances unbiased.
"""

import numpy as np

from topostream.core.arrays import Indices, Mask, RealArray

ROWS_PER_COEFFICIENT = 8
MAX_LAGS = 4
MAX_TOGETHER = 128
"""Wider streams are imputed in groups of channels."""
MAX_ROUNDS = 12
SETTLED = 0.1
"""A round that gains less log-likelihood than this a row is the last."""
RIDGE = 1e-11


def impute(values: RealArray, holes: Mask, live: Mask, joined: Mask) -> None:
    """Impute ``values[holes]`` in place. ``live`` marks the cells to use, and ``joined`` rows that follow the last."""
    for k in np.flatnonzero(holes.any(axis=0)):
        known = np.flatnonzero(live[:, k] & ~holes[:, k])
        values[holes[:, k], k] = np.interp(np.flatnonzero(holes[:, k]), known, values[known, k])
    changes = np.concatenate([[True], (live[1:] != live[:-1]).any(axis=1)])
    patterns = {live[row].tobytes(): live[row] for row in np.flatnonzero(changes)}
    for pattern in patterns.values():
        usable = live[:, pattern].all(axis=1)
        wanted = holes & (live == pattern).all(axis=1)[:, None]
        together = min(MAX_TOGETHER, usable.sum() // ROWS_PER_COEFFICIENT)
        if not together or not wanted.any():
            continue
        for group in np.array_split(np.flatnonzero(pattern), -(-pattern.sum() // together)):
            if wanted[:, group].any():
                cells = np.ix_(np.flatnonzero(usable), group)
                follows = (joined & np.roll(usable, 1))[usable]
                values[cells] = _redrawn(values[cells], wanted[cells], follows)


def _redrawn(values: RealArray, holes: Mask, joined: Mask) -> RealArray:
    n_rows, n = values.shape
    lags = int(np.clip(n_rows // (ROWS_PER_COEFFICIENT * n), 1, MAX_LAGS))
    breaks = np.cumsum(~joined)
    fitted = lags + np.flatnonzero(breaks[lags:] == breaks[:-lags])
    if len(fitted) < 2 * (lags + 1) * n:
        return values
    spread = values.std(axis=0)
    spread[spread == 0] = 1
    scaled = (values - values.mean(axis=0)) / spread
    before = scaled[holes]
    noise = np.random.default_rng(0).standard_normal((len(fitted), n))
    misfit = np.inf
    for _ in range(MAX_ROUNDS):
        filters, residuals, new_misfit = _whiten(scaled, fitted, lags)
        scaled[holes] += _best_change(filters, residuals + noise, fitted, holes)
        if misfit - new_misfit < SETTLED:
            break
        misfit = new_misfit
    values[holes] += (scaled[holes] - before) * spread[np.nonzero(holes)[1]]
    return values


def _whiten(values: RealArray, fitted: Indices, lags: int) -> tuple[RealArray, RealArray, float]:
    """Filters of shape (lags + 1, channels, channels) that whiten the rows, their output, and the log misfit."""
    from scipy.linalg import solve_triangular

    n, steps = values.shape[1], np.diff(values, axis=0)
    # One level and then steps, oldest first: far better conditioned than levels for channels that wander.
    terms = np.hstack([values[fitted - lags], *(steps[fitted - 1 - lag] for lag in reversed(range(lags)))])
    terms -= terms.mean(axis=0)
    covariance = terms.T @ terms / len(terms)
    spread = np.sqrt(np.diag(covariance))
    spread[spread == 0] = 1
    lower = np.linalg.cholesky(covariance / np.outer(spread, spread) + RIDGE * np.eye(len(spread)))
    weights = solve_triangular(lower, np.eye(len(lower), n, n - len(lower)), lower=True, trans="T") / spread[:, None]
    by_term = weights.reshape(lags + 1, n, n)
    filters = -np.diff(by_term, axis=0, append=0)[::-1].swapaxes(1, 2)
    return filters, terms @ weights, float(np.log(np.diag(lower)[-n:]).sum())


def _best_change(filters: RealArray, residuals: RealArray, fitted: Indices, holes: Mask) -> RealArray:
    """The change of the holes that minimises the squared residuals: a banded system, as holes far apart share none."""
    from scipy.linalg import solveh_banded

    size, (rows, channels) = len(filters), np.nonzero(holes)
    counts = np.zeros(len(holes) + size, bool)
    counts[fitted] = True
    gradient = np.zeros(holes.shape)
    for lag, taps in enumerate(filters):
        gradient[fitted - lag] += residuals @ taps
    band = _hole_products(filters, counts, rows, channels)
    # A cell that no fitted row depends on keeps its interpolated value.
    band[0] += 1e-9 * band[0] + 1e-3 + (band[0] < 1)
    return np.asarray(solveh_banded(band, -gradient[holes], lower=True, check_finite=False))


def _hole_products(filters: RealArray, counts: Mask, rows: Indices, channels: Indices) -> RealArray:
    """For each hole and each of those just after it, the product of their effects on the rows that ``counts`` marks."""
    size, holes = len(filters), np.arange(len(rows))
    reach = np.searchsorted(rows, rows + size) - holes
    # Holes differ only in which of the next rows count, so each such kind is summed once.
    counting = counts[rows[:, None] + np.arange(size)]
    _, examples, kinds = np.unique(counting @ 2 ** np.arange(size), return_index=True, return_inverse=True)
    products = np.tensordot(filters, filters, axes=(1, 1))
    summed = np.zeros((len(examples), size, *filters.shape[1:]))
    for lag in range(size):
        summed[counting[examples, lag], : lag + 1] += products[lag, :, lag::-1].swapaxes(0, 1)
    band = np.zeros((reach.max(), len(rows)))
    offset, first = np.nonzero(np.arange(len(band))[:, None] < reach)
    second = first + offset
    band[offset, first] = summed[kinds[first], rows[second] - rows[first], channels[first], channels[second]]
    return band
