"""The moments of the taps over unbroken runs of rows, from the lagged products of their steps.

Every tap but the level is a weighted sum of the steps d(t) = x(t) − x(t−1). Had the signal stood still before and after
each run, the taps' products would depend only on Σ d(t) d(t−k)ᵀ, which Fourier transforms give cheaply. The rows at the
runs' ends make up the difference, so the result is exact.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from topostream import RealArray, State
from topostream_plugins.estimators.correlation.moments import Moments
from topostream_plugins.estimators.correlation.taps import Taps

MAX_SLOPE = 3.0
"""In standard deviations of the steps. Products are not centred, so a steeper drift would cost them digits."""


@dataclass(frozen=True, eq=False)
class LagProducts:
    """The sums over one or more runs of rows. Never changed, so copies are free."""

    products: RealArray
    """Σ d(t) d(t−k)ᵀ for each lag k below the taps' reach."""
    first_taps: Moments
    """Those of d(t) and x(t−1)."""
    heads: RealArray
    """For each run, the rows that its first row's taps reach back to."""
    tails: RealArray
    """The same for the row after its last."""

    @classmethod
    def of(cls, rows: RealArray, reach: int) -> "LagProducts | None":
        """The sums over all but the first ``reach`` rows, or None if a channel drifts too steeply."""
        n, count = rows.shape[1], len(rows) - reach
        steps = np.empty((reach * -(-len(rows) // reach), n))
        steps[0] = steps[len(rows) :] = 0
        np.subtract(rows[1:], rows[:-1], out=steps[1 : len(rows)])
        slope, level = (rows[-1] - rows[reach - 1]) / count, rows[reach - 1 : -1].mean(axis=0)
        own, levels = steps[reach : len(rows)], rows[reach - 1 : -1] - level
        products = _lagged_products(steps.reshape(-1, reach, n))
        scatter = (products[0] + products[0].T) / 2 - count * np.outer(slope, slope)
        if (count * slope**2 > MAX_SLOPE**2 * scatter.diagonal()).any():
            return None
        # The levels' mean is rounded, so what is left of it is taken out too.
        cross = levels.T @ own - np.outer(np.ones(count) @ levels, slope)
        scatter = np.block([[scatter, cross.T], [cross, levels.T @ levels]])
        first_taps = Moments(float(count), float(count), np.r_[slope, level], scatter)
        return cls(products, first_taps, rows[None, :reach].copy(), rows[None, -reach:].copy())

    def __add__(self, later: "LagProducts") -> "LagProducts":
        """The sums over the runs of both. Where one run continues another, the ends that meet cancel."""
        met = int(np.array_equal(self.tails[-1], later.heads[0]))
        heads = np.concatenate([self.heads, later.heads[met:]])
        tails = np.concatenate([self.tails[: len(self.tails) - met], later.tails])
        return LagProducts(self.products + later.products, self.first_taps + later.first_taps, heads, tails)

    def moments(self, taps: Taps) -> Moments:
        """What `Moments.of` gives for the taps of the runs' rows."""
        n, size, count = self.heads.shape[2], taps.order + 1, self.first_taps.weight
        level, (slope, mean_level) = slice(n, 2 * n), self.first_taps.mean.reshape(2, n)
        weights = _step_weights(taps)
        edges = np.concatenate([_coasting(rows, taps, mean_level) for rows in (*self.heads, *self.tails)])
        signs = np.repeat([1.0, -1.0], len(edges) // 2)
        mean = np.outer(weights.sum(axis=1), slope).ravel() + signs @ edges / count
        mean[level] = 0
        half = (_pair_weights(taps) @ self.products.reshape(-1, n * n)).reshape(size, size, n, n)
        # Σ x(t−1) d(t−k)ᵀ is that at k = 0, and the products at the lags below k.
        beyond = weights.sum(axis=1, keepdims=True) - weights.cumsum(axis=1)
        half[1] = np.tensordot(beyond, self.products, 1)
        half[1] += weights.sum(axis=1)[:, None, None] * self.first_taps.scatter[level, :n]
        terms = np.vstack([edges, mean])
        scatter = terms.T @ (terms * np.r_[signs, -count][:, None] / 2)
        scatter.reshape(size, n, size, n)[...] += half.swapaxes(1, 2)
        scatter = scatter + scatter.T
        scatter[level, level], mean[level] = self.first_taps.scatter[level, level], mean_level
        return Moments(count, count, mean, scatter)

    def state(self) -> State:
        return vars(self) | {"first_taps": dict(vars(self.first_taps))}

    @classmethod
    def restored(cls, state: State) -> "LagProducts":
        return cls(state["products"], Moments(**state["first_taps"]), state["heads"], state["tails"])


def _lagged_products(blocks: RealArray) -> RealArray:
    """Σ d(t) d(t−k)ᵀ over all blocks but the first, for k below a block's length. Shape (block, time, channel)."""
    count, length, n = blocks.shape
    forward, inverse = _transforms(length)
    parts = (forward @ blocks.swapaxes(0, 1).reshape(length, -1)).reshape(-1, 2, count, n)
    spectra, extended = np.empty((len(parts), 2, n, n)), np.zeros((3, count, n))
    for frequency, part in enumerate(parts):
        # Each block, with the one before it half a circle away.
        (np.subtract if frequency % 2 else np.add)(part[:, 1:], part[:, :-1], out=extended[1:, 1:])
        np.negative(extended[2], out=extended[0])
        np.matmul(part.reshape(-1, n).T, extended[1:].reshape(-1, n), out=spectra[frequency, 0])
        np.matmul(part.reshape(-1, n).T, extended[:2].reshape(-1, n), out=spectra[frequency, 1])
    return np.asarray(inverse @ spectra.reshape(-1, n * n)).reshape(length, n, n)


@lru_cache(maxsize=8)
def _transforms(length: int) -> tuple[RealArray, RealArray]:
    """The real Fourier transform of a block padded to twice its length, and the inverse, as matrices."""
    forward = np.fft.rfft(np.eye(length), 2 * length).view(float).T
    inverse = np.fft.irfft(np.eye(len(forward)).view(complex))[:, :length].T
    return np.ascontiguousarray(forward), np.ascontiguousarray(inverse)


def _step_weights(taps: Taps) -> RealArray:
    """Each tap's weight on d(t−k), with none for the level: shape (taps, reach)."""
    weights = taps.filters.cumsum(axis=1)[:, :-1]
    weights[1] = 0
    return weights


@lru_cache(maxsize=8)
def _pair_weights(taps: Taps) -> RealArray:
    """For each pair of taps, the weight of the products at each lag. Adding the transpose gives the negative lags."""
    weights = _step_weights(taps)
    reach = weights.shape[1]
    pairs = np.stack([weights[:, : reach - lag] @ weights[:, lag:].T for lag in range(reach)], axis=-1)
    pairs[..., 0] /= 2
    return pairs.reshape(-1, reach)


def _coasting(rows: RealArray, taps: Taps, level: RealArray) -> RealArray:
    """The taps that would follow ``rows`` if the signal then stood still, with the level taken from ``level``."""
    return taps.apply(np.concatenate([rows, np.broadcast_to(rows[-1], rows.shape)]) - level, taps.order)
