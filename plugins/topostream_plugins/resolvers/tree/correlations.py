"""Trees of any channels, such as gauges on a river, from the correlations of their steps."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri

from topostream import InputError, Mask, Problem, RealArray
from topostream_plugins.resolvers.tree.feeder import Feeder, Transformer
from topostream_plugins.resolvers.tree.junctions import OTHER_NETWORKS, seat_meters
from topostream_plugins.resolvers.tree.models import Linearised, PairModel
from topostream_plugins.resolvers.tree.noiseless import UNPROVEN, spanning_branches
from topostream_plugins.resolvers.tree.peeling import TreeData, learn_tree

MODEL_ERROR = 0.02
"""The share by which a distance is wrong however many rows there are. Flows take time, and the model has no delays."""
MAX_MISFIT = 0.03
"""Where a tree with junctions misses by more, they would only be patches, and the spanning tree is the better guess."""


class CorrelationModel(PairModel):
    """Channels of any kind, each of which follows its neighbour on the tree and adds something of its own.

    Correlations then multiply along a path, so −log |correlation| is the sum of the lengths of the path's edges.
    """

    def __init__(self, distance: RealArray, error: RealArray) -> None:
        super().__init__(distance)
        self._observed, self._error = distance[self.first, self.second], error[self.first, self.second]
        self._typical = float(np.median(self._observed))
        self.sampling, self.relative_error = np.ones(len(self._error)), float(np.median(self._error)) / self._typical

    def start(self, clades: Mask) -> RealArray:
        return self.prior(clades)[0]

    def prior(self, clades: Mask) -> tuple[RealArray, RealArray]:
        return np.full(len(clades), self._typical / 3), np.full(len(clades), 3 * self._typical)

    def at(self, clades: Mask, parameters: RealArray) -> Linearised:
        def crossed(edges: Mask) -> RealArray:
            return np.asarray(np.abs(self.sides(edges)) / self._error[:, None])

        jacobian = crossed(clades)
        return Linearised(self._observed / self._error - jacobian @ parameters, lambda: jacobian, crossed)


def step_correlation(problem: Problem) -> tuple[RealArray, RealArray]:
    """The correlation of the channels' steps within the band, and its standard error for independent channels."""
    spectrum, (low, high) = problem.spectrum, problem.band
    inside = (spectrum.frequencies >= low) & (spectrum.frequencies <= high) & (spectrum.frequencies > 0)
    if not inside.any():
        raise InputError("The spectrum has no frequency in the chosen band; widen the band.")
    steps = spectrum.psd[inside].real * (2 - 2 * np.cos(spectrum.frequencies[inside]))[:, None, None]
    power = np.einsum("fii->fi", steps)
    total = power.sum(axis=0)
    share = power / total
    variance = share.T @ share * len(spectrum.frequencies) / min(spectrum.samples, 1e12)
    return steps.sum(axis=0) / np.sqrt(np.outer(total, total)), np.sqrt(variance)


def map_correlations(problem: Problem, penalty: float) -> Feeder:
    """One tree for each group of channels that are correlated beyond chance."""
    correlation, error = step_correlation(problem)
    names: Sequence[str] = problem.spectrum.channels
    size = np.abs(correlation).clip(1e-12, 1 - 1e-12)
    related = size > -ndtri(problem.alpha / max(len(names) * (len(names) - 1), 2)) * error
    distance = np.where(related, -np.log(size), np.inf)
    np.fill_diagonal(distance, 0)
    distance_error = np.hypot(error * (1 - size**2) / size, MODEL_ERROR * np.log(size))
    data = TreeData(
        lambda some: CorrelationModel(distance[np.ix_(some, some)], distance_error[np.ix_(some, some)]),
        distance,
        -size.mean(axis=1),
        penalty,
    )
    count, part = connected_components(related)
    tops = []
    for members in (members for number in range(count) if len(members := np.flatnonzero(part == number)) > 1):
        latent = learn_tree(data, members.tolist()) if len(members) > 2 and problem.prior.max_hidden != 0 else None
        if latent and max(branch.misfit for branch in latent.walk()) < MAX_MISFIT:
            seat_meters([latent], OTHER_NETWORKS)
            tops.append(latent)
            continue
        among = np.ix_(members, members)
        relative = distance_error[among] / -np.log(size[among])
        tops.append(
            spanning_branches(distance[among], relative, 0, [names[k] for k in members.tolist()], best=UNPROVEN)
        )
        tops[-1].renumber(members)
    return Feeder([Transformer(top) for top in tops], "correlations")
