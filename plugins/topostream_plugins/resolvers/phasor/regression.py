"""Fits linear relations between phasors, many at once.

A relation is ``target = level · base + Σ slope · other``, where the base is a voltage. Divided by the base, it is a
complex regression with an intercept, in which the rotation of the phasors has cancelled.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from topostream import ComplexArray, Indices, RealArray

MIN_BLOCKS = 24
"""With fewer, three complex coefficients fit too well by chance."""
OUTLIER = 16.0
"""A squared residual this many times the median is left out. Gaussian noise does that once in 65,000."""
PRECISION = 2e-7
"""The relative rounding error of the block means, and so the least noise that a fit can have."""
_SEGMENTS = 12
"""Stretches of time whose disagreement about a slope shows drift."""
_AT_ONCE = 64
"""Relations that are fitted together. Their arrays stay in the processor's cache."""


@dataclass(frozen=True)
class Samples:
    """Block means and contrasts of shape (phasors, blocks), NaN where they are not to be used."""

    means: ComplexArray
    contrasts: ComplexArray
    weights: RealArray
    """Of the blocks, with a mean of 1."""


@dataclass(frozen=True)
class Relation:
    """A fitted relation. Variances are of the target divided by the base."""

    level: complex
    slopes: tuple[complex, ...]
    level_error: float
    slope_errors: tuple[float, ...]
    """Standard errors, as the root mean square of the complex error."""
    centres: tuple[complex, ...]
    """The means of the other phasors divided by the base."""
    size: float
    """The root mean square of the target divided by the base."""
    variation: float
    """The variance before the fit."""
    residual: float
    noise: float
    """The residual that white noise accounts for."""
    independent: float
    """The number of independent blocks, given the residual's autocorrelation. Zero if there were too few."""

    @property
    def unexplained(self) -> float:
        """The residual as a share of the variation, in amplitude."""
        return float(np.sqrt(min(self.residual / self.variation, 1.0)))

    @property
    def excess(self) -> float:
        """The residual as a multiple of white noise. It is 1 for a true relation between ideal instruments."""
        return self.residual / self.noise

    @property
    def p_value(self) -> float:
        """The chance that unrelated phasors would leave as little unexplained."""
        return float(self.unexplained ** (2 * max(self.independent - 2 * len(self.slopes), 0)))


def fit_relations(samples: Samples, columns: Sequence[Sequence[int]]) -> list[Relation]:
    """One relation for each row of ``columns``, which names a target, a base and the same number of others."""
    chunks = (np.array(columns[k : k + _AT_ONCE], dtype=np.intp) for k in range(0, len(columns), _AT_ONCE))
    return [relation for chunk in chunks for relation in _fit(samples, chunk)]


@np.errstate(invalid="ignore", divide="ignore")
def _fit(samples: Samples, columns: Indices) -> list[Relation]:
    inverse = 1 / samples.means[columns[:, 1]]
    ratios = samples.means[np.delete(columns, 1, axis=1)] * inverse[:, None]
    usable = np.asarray(np.isfinite(ratios).all(axis=1))
    ratios = np.where(usable[:, None], ratios, 0)
    kept = usable
    for is_last in (False, False, True):
        weights = kept * samples.weights
        weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        centres = ratios @ weights[:, :, None]
        centred = ratios - centres
        moments = (centred.conj() * weights[:, None]) @ centred.transpose(0, 2, 1)
        covariance = _inverse(moments[:, 1:, 1:])
        slopes = (covariance @ moments[:, 1:, :1])[:, :, 0]
        errors = centred[:, 0] - (slopes[:, None] @ centred[:, 1:])[:, 0]
        squares = np.abs(errors) ** 2
        if not is_last:
            kept = usable & ~_outlying(np.where(usable, squares * samples.weights, np.nan))
    centres = centres[:, :, 0]
    level = centres[:, 0] - (slopes * centres[:, 1:]).sum(axis=1)
    variation = moments[:, 0, 0].real
    size = np.sqrt(np.abs(centres[:, 0]) ** 2 + variation)
    floor = (PRECISION * size) ** 2 + 1e-200
    count = kept.sum(axis=1)
    residual = (weights * squares).sum(axis=1) * count / np.maximum(count - columns.shape[1] + 1, 1) + floor

    coefficients = np.column_stack([np.ones(len(level)), -level, -slopes])
    rough = np.abs((coefficients[:, None] @ samples.contrasts[columns])[:, 0] * inverse) ** 2
    rough = np.where(kept, rough, np.nan)
    noise = np.nansum(np.where(_outlying(rough * samples.weights), 0, rough) * weights, axis=1) + floor

    independent = _independent(errors, centred[:, 1:], weights)
    spread = covariance * (residual / independent)[:, None, None]
    slope_errors = np.sqrt(np.abs(np.diagonal(spread, axis1=1, axis2=2)))
    level_error = np.sqrt(np.abs(np.einsum("ki,kij,kj->k", centres[:, 1:], spread, centres[:, 1:].conj())))
    values = level, slopes, level_error, slope_errors, centres[:, 1:], size, variation + floor, residual, noise
    rows = zip(*(each.tolist() for each in (*values, np.where(count >= MIN_BLOCKS, independent, 0))), strict=True)
    return [Relation(a, tuple(b), c, tuple(d), tuple(e), *rest) for a, b, c, d, e, *rest in rows]


def _independent(errors: ComplexArray, others: ComplexArray, weights: RealArray) -> RealArray:
    """How many independent blocks each fit is worth, if its errors last from block to block or drift slowly."""
    scaled = errors * np.sqrt(weights)
    power = np.maximum((np.abs(scaled) ** 2).sum(axis=1), 1e-300)
    lagged = np.clip((scaled[:, 1:] * scaled[:, :-1].conj()).sum(axis=1).real / power, 0, 0.999)
    scores = others.conj() * (errors * weights)[:, None]
    starts = np.linspace(0, errors.shape[1], _SEGMENTS, endpoint=False).astype(np.intp)
    by_segment = (np.abs(np.add.reduceat(scores, starts, axis=2)) ** 2).sum(axis=2)
    drifting = (by_segment / np.maximum((np.abs(scores) ** 2).sum(axis=2), 1e-300)).max(axis=1, initial=1.0)
    inflation = np.maximum((1 + lagged) / (1 - lagged), drifting)
    return np.asarray(np.maximum(1 / inflation / np.maximum((weights**2).sum(axis=1), 1e-9), 2))


def _inverse(moments: ComplexArray) -> ComplexArray:
    """Of each matrix, with a trace of ridge so that phasors that are constant or in proportion give large errors."""
    diagonal = np.diagonal(moments, axis1=1, axis2=2).real
    return np.asarray(np.linalg.inv(moments + np.eye(moments.shape[1]) * (1e-12 * diagonal + 1e-60)[:, None]))


def _outlying(squares: RealArray) -> np.ndarray:
    return np.asarray(squares > OUTLIER * row_quantile(squares, 0.5)[:, None])


def row_quantile(values: RealArray, share: float) -> RealArray:
    """A quantile of the numbers in each row, or NaN if it has none. It is far quicker than `numpy.nanquantile`."""
    places = (np.maximum(np.isfinite(values).sum(axis=1) - 1, 0) * share).round().astype(np.intp)
    return np.asarray(np.sort(values, axis=1)[np.arange(len(values)), places])
