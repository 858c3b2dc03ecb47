"""Sorts meters into transformers and phases by the mark that a shared neutral wire leaves.

Current in the neutral lowers the voltage along its own phase and raises it along the other two. Nothing else makes the
drops along two branches move against each other, since loads only ever rise and fall together.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform

from topostream import Mask, RealArray
from topostream_plugins.resolvers.tree.voltages import Voltages

SAME_LIMB = 0.25
"""Meters whose drops have at least this mean correlation are on one limb: a branch of one phase."""
MIN_LIMB = 3
"""The fewest meters that show the drop along a limb."""
COUPLED = 0.1
"""A correlation this far from 0 is no accident of sunshine or daily habits."""
FOLLOWS = 0.15
"""A limb that shows no neutral is on a phase if it is this correlated with that phase's unbalance."""
CHANCE = 4.5
"""In units of 1/√rows: how far from 0 chance may take a correlation of steps, or the difference of two."""
MIN_COVERED = 0.6
"""The share of the meters that must be on coupled limbs."""
THIRD_PHASE = 0.05
"""A third phase's correlation with one of the other two is at most this far below theirs with each other."""


@dataclass(frozen=True)
class Supply:
    """A transformer, as the meters of each of its phases. One group alone means that the phases are not known."""

    phases: list[list[int]]
    unsure: frozenset[int] = frozenset()
    """The meters that fit another phase about as well."""

    @property
    def meters(self) -> list[int]:
        return [meter for phase in self.phases for meter in phase]


def drop_correlation(voltages: Voltages) -> RealArray:
    """Between meters, after taking off the mean of the steadiest quarter, which stands for the upstream voltage."""
    steadiest = np.argsort(voltages.swing)[: max(len(voltages.swing) // 4, MIN_LIMB)]
    return _correlation(voltages, np.eye(len(voltages.swing)) - _means([steadiest.tolist()], voltages))


def supplies_by_neutral(voltages: Voltages, *, forced: bool = False) -> list[Supply]:
    """Empty unless most meters show a neutral. With ``forced`` all are taken to be on three phases of one cable."""
    alike = drop_correlation(voltages)
    label = fcluster(linkage(squareform(1 - alike, checks=False).clip(0), "average"), 1 - SAME_LIMB, "distance")
    limbs = [limb for name in np.unique(label) if len(limb := np.flatnonzero(label == name).tolist()) >= MIN_LIMB]
    if len(limbs) < 2:
        return []
    chance = CHANCE / np.sqrt(np.median(voltages.rows))
    coupled = _coupled(limbs, voltages, chance)
    _, cable = (1, np.zeros(len(limbs))) if forced else connected_components(coupled)
    cables = [
        _coloured([limbs[number] for number in members], coupled[np.ix_(members, members)], alike)
        for name in np.unique(cable)
        if len(members := np.flatnonzero(cable == name)) > 1
    ]
    if not forced and sum(len(phase) for phases in cables for phase in phases) < MIN_COVERED * len(alike):
        return []
    supplies = _assigned(_united(cables, voltages, max(COUPLED, chance)), limbs, voltages, alike, chance)
    return _completed(supplies, voltages)


def _coupled(limbs: list[list[int]], voltages: Voltages, chance: float) -> Mask:
    """Which limbs' drops move against each other, beyond what chance and pairs of unlike rows could make them."""
    gradients = _gradients(limbs, voltages)
    spread = np.sqrt(np.abs((gradients @ voltages.filled * gradients).sum(axis=1)) / 2)
    error = np.sqrt(gradients**2 @ (voltages.own_error * voltages.filled) ** 2 @ gradients.T**2) / 2
    least = np.maximum(COUPLED, np.hypot(chance, CHANCE * error / np.outer(spread, spread).clip(1e-300)))
    correlation = _correlation(voltages, gradients)
    coupled = correlation < -least
    # A short third limb may act too weakly on either of two others, and yet clearly on both together.
    for pair in map(list, np.argwhere(np.triu(coupled))):
        margin = np.where(coupled.any(axis=0), 0, correlation[pair].sum(axis=0) + least[pair].max(axis=0))
        if coupled[pair].sum() == 2 and margin.min() < 0:
            coupled[pair, margin.argmin()] = coupled[margin.argmin(), pair] = True
    return np.asarray(coupled)


def _coloured(limbs: list[list[int]], coupled: Mask, alike: RealArray) -> list[list[int]]:
    """The limbs of one cable as at most three phases. Limbs that act on each other are joined last."""
    groups = [[number] for number in range(len(limbs))]

    def meters(group: list[int]) -> list[int]:
        return [meter for number in group for meter in limbs[number]]

    def affinity(pair: tuple[list[int], list[int]]) -> float:
        return float(alike[np.ix_(*map(meters, pair))].mean() - coupled[np.ix_(*pair)].any())

    while len(groups) > 3:
        one, other = max(combinations(groups, 2), key=affinity)
        groups = [group for group in groups if group not in (one, other)] + [one + other]
    return [meters(group) for group in groups]


def _united(cables: list[list[list[int]]], voltages: Voltages, least: float) -> list[list[list[int]]]:
    """Joins cables that leave the same busbars: each phase of one is then high when its like in the other is."""
    united: list[list[list[int]]] = []
    for cable in sorted(cables, key=lambda phases: (-len(phases), -sum(map(len, phases)))):
        for phases in united:
            alike = _correlation(voltages, np.vstack([_unbalance(phases, voltages), _unbalance(cable, voltages)]))
            alike = alike[: len(phases), len(phases) :]
            own, other = linear_sum_assignment(alike, maximize=True)
            if alike[own, other].min() > least:
                for phase, like in zip(own, other, strict=True):
                    phases[phase] = phases[phase] + cable[like]
                break
        else:
            united.append(cable)
    return united


def _assigned(
    transformers: list[list[list[int]]], limbs: list[list[int]], voltages: Voltages, alike: RealArray, chance: float
) -> list[Supply]:
    """Each meter on the phase whose unbalance it follows. A limb that follows none is a supply of its own."""
    count = len(alike)
    scores = np.hstack([_following(phases, voltages) for phases in transformers])
    groups = [phase for phases in transformers for phase in phases]
    owner = np.repeat(np.arange(len(transformers)), [len(phases) for phases in transformers])
    home = owner[(alike @ _means(groups, voltages).T).argmax(axis=1)]
    scores[home[:, None] != owner] = -np.inf
    placed = {meter for group in groups for meter in group}
    apart = [limb for limb in limbs if placed.isdisjoint(limb) and scores[limb].mean(axis=0).max() < FOLLOWS]
    group = np.where(np.isin(np.arange(count), [meter for limb in apart for meter in limb]), -1, scores.argmax(axis=1))
    ranked = np.sort(scores, axis=1)
    unsure = frozenset(np.flatnonzero(ranked[:, -1] - ranked[:, -2] < chance).tolist())
    supplies = [
        Supply([np.flatnonzero(group == k).tolist() for k in np.flatnonzero(owner == number) if k in group], unsure)
        for number in range(len(transformers))
    ]
    return [supply for supply in supplies if supply.phases] + [Supply([limb]) for limb in apart]


def _completed(supplies: list[Supply], voltages: Voltages) -> list[Supply]:
    """A short phase may leave no mark in the neutral. So two phases take the lone limb that follows their busbars."""
    lone = [supply.phases[0] for supply in supplies if len(supply.phases) == 1]

    def correlation(one: list[int], other: list[int]) -> float:
        steadiest = [min(phase, key=voltages.swing.__getitem__) for phase in (one, other)]
        return float(np.nan_to_num(voltages.among(np.array(steadiest)).correlation[0, 1]))

    completed = []
    for supply in (supply for supply in supplies if len(supply.phases) > 1):
        if len(supply.phases) == 2 and lone:
            near = [max(correlation(limb, phase) for phase in supply.phases) for limb in lone]
            if max(near) > correlation(*supply.phases) - THIRD_PHASE:
                third = lone.pop(int(np.argmax(near)))
                supply = Supply([*supply.phases, third], supply.unsure.difference(third))
        completed.append(supply)
    return completed + [Supply([limb]) for limb in lone]


def _following(phases: list[list[int]], voltages: Voltages) -> RealArray:
    """The correlation of each meter's drop from the busbars with each phase's unbalance, without its own part in it."""
    steadiest = [sorted(phase, key=voltages.swing.__getitem__)[: max(len(phase) // 4, 2)] for phase in phases]
    busbars, unbalance = _means(steadiest, voltages).mean(axis=0), _unbalance(phases, voltages)
    to_busbars = voltages.filled @ busbars
    with_unbalance = (to_busbars @ unbalance.T - voltages.filled @ unbalance.T) / 2
    with_unbalance -= (unbalance * voltages.nearest / 2).T
    drops = np.maximum(to_busbars - busbars @ to_busbars / 2, voltages.nearest / 2)
    spread = np.abs(np.einsum("pi,ij,pj->p", unbalance, voltages.filled, unbalance, optimize=True)) / 2
    return np.asarray(with_unbalance / np.sqrt(np.outer(drops, spread)))


def _means(groups: list[list[int]], voltages: Voltages) -> RealArray:
    """For each group, the weights of the meters in its mean."""
    weights = np.zeros((len(groups), len(voltages.level)))
    for row, group in zip(weights, groups, strict=True):
        row[group] = 1 / len(group)
    return weights


def _unbalance(phases: list[list[int]], voltages: Voltages) -> RealArray:
    """For each phase, the weights of its mean less that of all the phases."""
    means = _means(phases, voltages)
    return np.asarray(means - means.mean(axis=0))


def _gradients(limbs: list[list[int]], voltages: Voltages) -> RealArray:
    """For each limb, weights that give the drop from its near meters to its far ones."""
    weights = np.zeros((len(limbs), len(voltages.level)))
    for row, limb in zip(weights, limbs, strict=True):
        row[limb] = np.argsort(np.argsort(voltages.swing[limb])) - (len(limb) - 1) / 2
    return weights


def _correlation(voltages: Voltages, contrasts: RealArray) -> RealArray:
    """Between weighted sums of meters. Each row of weights adds up to 0, so the upstream voltage cancels."""
    covariance = -contrasts @ voltages.filled @ contrasts.T / 2
    spread = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.inf))
    return np.asarray((covariance / np.outer(spread, spread)).clip(-1, 1))
