"""Each pair's partial coherency given only a few neighbours, which a short stretch of a large network can afford."""

from dataclasses import dataclass

import numpy as np

from topostream.core.arrays import ComplexArray, Indices, Matrix, RealArray
from topostream.live.change_points.bands import DRAWS_PER_SEGMENT, RIDGE, BandSums

BLANKET_SIZE = 10
CHANNELS_AT_ONCE = 32
"""Bounds the working memory."""


@dataclass(frozen=True, eq=False)
class Couplings:
    """``values`` has shape (bands, channels, channels); ``variance`` is theirs in each band, for Gaussian signals."""

    values: ComplexArray
    variance: RealArray

    @classmethod
    def of(cls, sums: BandSums, blankets: Indices) -> "Couplings":
        coherency = sums.coherency()
        rows = [_given_blanket(coherency, group, blankets[group]) for group in _groups(len(blankets))]
        values = np.concatenate(rows, axis=1)
        spare_draws = sums.segments * DRAWS_PER_SEGMENT - blankets.shape[1]
        return cls((values + values.conj().swapaxes(1, 2)) / 2, 1 / np.maximum(spare_draws, 1))


def choose_blankets(sums: BandSums) -> Indices:
    """For each channel the others that predict it best, by forward selection: shape (channels, blanket size)."""
    coherency = sums.coherency()
    return np.concatenate([_select_forward(coherency, group) for group in _groups(coherency.shape[1])])


def _groups(n_channels: int) -> list[Indices]:
    return np.split(np.arange(n_channels), range(CHANNELS_AT_ONCE, n_channels, CHANNELS_AT_ONCE))


def _select_forward(coherency: ComplexArray, group: Indices) -> Indices:
    """A pivoted Cholesky factorisation for each channel of ``group``, side by side."""
    own = np.arange(len(group))
    cross = coherency[:, group]
    unexplained = np.ones(cross.shape)
    chosen = [group]
    factors: list[ComplexArray] = []
    for _ in range(min(BLANKET_SIZE, coherency.shape[1] - 1)):
        shared = _power(cross) / unexplained / unexplained[:, own, group, None]
        gain = np.tensordot(DRAWS_PER_SEGMENT, shared, axes=1)
        gain[own, chosen] = -1
        best = gain.argmax(axis=1)
        row = coherency[:, best] - sum(factor[:, own, best, None].conj() * factor for factor in factors)
        factor = row / np.sqrt(unexplained[:, own, best, None])
        cross -= factor[:, own, group, None].conj() * factor
        unexplained = np.maximum(unexplained - _power(factor), RIDGE)
        chosen.append(best)
        factors.append(factor)
    return np.column_stack(chosen[1:])


def _given_blanket(coherency: ComplexArray, group: Indices, blankets: Indices) -> ComplexArray:
    """The partial coherency of each channel of ``group`` with every other, given the rest of its blanket."""
    own = np.arange(len(group))
    inverse_factor = np.linalg.inv(np.linalg.cholesky(coherency[:, blankets[:, :, None], blankets[:, None, :]]))
    whitened = inverse_factor @ coherency[:, blankets]
    target = np.take_along_axis(whitened, group[None, :, None, None], axis=3).conj().swapaxes(2, 3)
    unexplained = np.maximum(1 + RIDGE - _power(whitened).sum(axis=2), RIDGE)
    residual = unexplained[:, own, group, None]
    partial = (coherency[:, group] - (target @ whitened)[:, :, 0]) / np.sqrt(unexplained * residual)
    # A member of the blanket is not given itself: its value follows from its regression weight.
    weights = (target @ inverse_factor)[:, :, 0]
    precision = _power(inverse_factor).sum(axis=2)
    partial[:, own[:, None], blankets] = weights / np.sqrt(precision * residual + _power(weights))
    partial[:, own, group] = 0
    return np.asarray(partial)


def _power(values: Matrix) -> RealArray:
    return np.asarray(values.real**2 + values.imag**2)
