"""Finds channels that others determine, which would make the spectrum singular."""

from dataclasses import dataclass, field

import numpy as np

from topostream.core.arrays import Indices, RealArray
from topostream.core.spectrum import Spectrum

EXACT = 1e-11
"""Of a channel's variance, a share that the others leave unexplained only by rounding."""
NEGLIGIBLE = 1e-5
"""The same, but in relation to the share that is usual among these channels."""
QUIET_MEAN = 0.3
"""Of the next quietest combination. Rounding as coarse as twice the sensors' noise leaves a quarter."""
MIN_SUMMED = 4
"""Channels in a mean that is not of them all, such as the centre of inertia. A strong negative link mimics fewer."""
ONE_SIGN, SMALL_WEIGHT = 0.9, 0.1
"""A mean's weights add up to this share of their sizes, and one below this share of the largest may be noise."""
AS_ONE = 0.99
LIKE_STEPS = 300
"""Channels whose steps differ by more are not in one unit, and so cannot share a reference."""


@dataclass
class Redundancy:
    kept: list[int] = field(default_factory=list)
    determined_by: dict[int, list[int]] = field(default_factory=dict)
    against_mean: bool = False
    """Whether a weighted mean of kept channels is constant, as for angles measured against their mean."""


def find_redundancy(covariance: RealArray) -> Redundancy:
    """Takes the channels in order, and asks of each what those before it leave unexplained."""
    from scipy.linalg.lapack import dpotrf, dpotrs

    spread = np.sqrt(np.diag(covariance))
    found = Redundancy(np.flatnonzero(spread > 0).tolist(), {int(k): [] for k in np.flatnonzero(~(spread > 0))})
    spread[~(spread > 0)] = 1
    correlation = covariance / np.outer(spread, spread)
    while len(kept := np.array(found.kept)) > 1:
        matrix = correlation[np.ix_(kept, kept)]
        lower, failed_at = dpotrf(matrix + EXACT / 10 * np.eye(len(kept)), lower=True)
        unexplained = np.diag(lower)[: failed_at or None] ** 2
        if failed_at:
            unexplained[-1] = 0
        suspects = np.flatnonzero(unexplained < max(EXACT, NEGLIGIBLE * np.quantile(unexplained, 0.5, method="lower")))
        if not len(suspects):
            break
        last = suspects[0]
        weights = np.append(-dpotrs(lower[:last, :last], matrix[:last, last], lower=True)[0], 1)
        involved = np.abs(weights) > max(1e-4, 10 * np.sqrt(unexplained[last])) * np.abs(weights).max()
        members, weights = kept[: last + 1][involved], weights[involved]
        is_mean = (
            len(members) >= min(max(3, 0.8 * len(kept)), MIN_SUMMED)
            and (weights > 0).all()
            and _are_alike(spread[kept])
        )
        if is_mean and not found.against_mean:
            # Break the tie as white noise common to all would, and look on for copies.
            found.against_mean = True
            common = np.median(spread[kept]) / spread
            correlation = correlation + np.outer(common, common)
            continue
        derived = _derived(members, weights)
        found.kept.remove(derived)
        found.determined_by[derived] = [int(k) for k in members if k != derived]
    found.against_mean = found.against_mean or _mean_is_rounding(covariance[np.ix_(found.kept, found.kept)])
    return found


def _mean_is_rounding(covariance: RealArray) -> bool:
    """Whether a weighted mean is far quieter than any other combination, as when referenced values were rounded."""
    if len(covariance) < MIN_SUMMED or not _are_alike(np.sqrt(np.diag(covariance))):
        return False
    powers, directions = np.linalg.eigh(covariance)
    total, sizes = abs(directions[:, 0].sum()), np.abs(directions[:, 0])
    is_mean = total > ONE_SIGN * sizes.sum() and (sizes > SMALL_WEIGHT * sizes.max()).sum() >= MIN_SUMMED
    return bool(is_mean and powers[0] < QUIET_MEAN * powers[1])


def _derived(members: Indices, weights: RealArray) -> int:
    """A sum outweighs each of its terms, wherever it stands. Otherwise the later column was made from the earlier."""
    sizes = np.sort(np.abs(weights))
    heaviest = int(np.abs(weights).argmax())
    alone = np.count_nonzero(np.sign(weights) == np.sign(weights[heaviest])) == 1
    return int(members[heaviest if len(sizes) > 2 and alone and sizes[-1] > 1.1 * sizes[-2] else -1])


def measured_against_one(spectrum: Spectrum, *, angles: bool) -> bool:
    """Whether a channel that is always zero is the reference of those in ``spectrum``, or a dead sensor.

    Channels measured against a reference all hold its noise, which shows in their steps and at the highest
    frequencies. And at the lowest they no longer wander as one, the way absolute angles do.
    """
    psd, covariance = spectrum.psd.real, spectrum.step_covariance()
    if np.median(_pair_correlations(psd[0])) > AS_ONE or not _are_alike(np.sqrt(np.diag(covariance))):
        return False
    steps, fastest = _pair_correlations(covariance), _pair_correlations(psd[-1 - len(psd) // 8 :].sum(axis=0))
    # With no unit to suggest a reference, it must show in every pair of channels.
    in_fastest = fastest.min() > 0.1 and fastest.mean() > 0.3
    in_steps = steps.min() > 0.06 and np.median(steps) > 0.3 and np.median(fastest) > 0.1
    if len(steps) > 1 and (in_fastest or in_steps):
        return True
    # A generator is too steady to leave its noise, but only a grid's angles step so closely together.
    return angles and bool(np.median(fastest) > 0.2 or np.abs(steps).max() > 0.6)


def _are_alike(spreads: RealArray) -> bool:
    return bool(spreads.max() < LIKE_STEPS * spreads.min())


def _pair_correlations(covariance: RealArray) -> RealArray:
    spread = np.sqrt(np.diag(covariance))
    return np.asarray((covariance / np.outer(spread, spread))[np.triu_indices(len(spread), 1)])
