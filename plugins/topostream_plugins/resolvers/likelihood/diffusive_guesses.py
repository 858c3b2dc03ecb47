"""Guesses at a diffusive model whose common motion is lost to a reference or drowned by a drift.

Differences do not show what kind of node each is, and scoring cannot get from one kind to another: a static network
with many links nearly stands in for machines, or for nodes that are all slow. So each kind gets guesses of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from topostream import Mask, Problem, RealArray
from topostream_plugins.resolvers.likelihood.diffusive_fitting import NOISE_KNOTS, first_model, fitted_roughly
from topostream_plugins.resolvers.likelihood.diffusive_links import Sighting
from topostream_plugins.resolvers.likelihood.diffusive_model import DiffusiveModel
from topostream_plugins.resolvers.likelihood.model import nearest_knots
from topostream_plugins.resolvers.likelihood.target import Target

LOOSE_CONSERVATION = 1e-4
FIRM_COLOUR = 3e-3
"""Unlike noise colours can mimic unlike dynamics, and the usual priors would rather have them do so."""

# Weights of the own shapes, for a node whose links weigh 1 together.
LOAD = (0, 0.03, 0, 0, 0)
MACHINES = ((0, -2.3, 2.8, 0, 0), (0, -6, 11, 0, 0))
"""One rings at 0.6 radians a sample, and the other is heavier and well damped."""
SLOW_NODES = ((0.2, 0, 4, 0, 0), (0.02, -20, 24, 0, 0))
"""One stores what it receives, as a room does heat, and the other swings."""


@dataclass(frozen=True, eq=False)
class Guesses:
    target: Target
    seen: Sighting
    allowed: Mask
    """The pairs that may be linked."""

    def quick(self, *, drifting: bool = False) -> Iterator[DiffusiveModel]:
        """Nodes that follow their neighbours within a sample."""
        tree = self._strongest_tree(self.seen.coherency)
        for linked, leaking in ((self.seen.likely, 1), (tree, 0), (tree, 1)):
            model = _unprejudiced(first_model(self.target, linked, self.seen.coherency, leaking))
            yield fitted_roughly(model.with_drift(self.target) if drifting else model, self.target).model

    def slow(self) -> Iterator[DiffusiveModel]:
        return self._slow(self.seen.likely | self._strongest_tree(self.seen.coherency), self.allowed)

    def thinned(self, model: DiffusiveModel) -> Iterator[DiffusiveModel]:
        """Where a search has ended with too many links, the true ones tend to be the strongest."""
        conductances = model.conductances()
        least = np.sort(model.weights)[-model.n_nodes :].min(initial=np.inf)
        tree = self._strongest_tree(conductances / (conductances.max() + 1))
        return self._slow(tree, tree | (conductances >= least))

    def _slow(self, *patterns: Mask) -> Iterator[DiffusiveModel]:
        for linked, own in product(patterns, SLOW_NODES):
            n, pairs, variance = self.target.n_channels, np.argwhere(np.triu(linked, 1)), self.target.own_variance
            model = DiffusiveModel(
                n,
                np.c_[pairs, np.zeros(len(pairs), np.intp)],
                np.full(len(pairs), n / 2 / max(len(pairs), 1)),
                np.tile(own, (n, 1)),
                np.zeros((n, NOISE_KNOTS)),
                0.05 * variance.min(axis=0),
                np.empty(0),
            )
            noise = variance * np.abs(np.einsum("fii->fi", model.coupling(self.target.frequencies))) ** 2
            log_noise = nearest_knots(self.target.frequencies, np.log(noise), NOISE_KNOTS)
            yield _unprejudiced(replace(model, log_noise=log_noise))

    def with_machines(self, problem: Problem, links: Mask | None = None) -> Iterator[DiffusiveModel]:
        """A grid: loads, and a few machines. It has ``links``, or else all, but none between machines."""
        for is_machine, own in product(self._likely_machines(problem), MACHINES):
            linked = (self.allowed if links is None else self.allowed & links) & ~np.outer(is_machine, is_machine)
            model = first_model(self.target, linked, np.full(linked.shape, 0.2), leaking=0)
            model = replace(model, weights=np.full_like(model.weights, np.mean(model.weights) if linked.any() else 0))
            log_noise = np.tile(np.median(model.log_noise[~is_machine], axis=0), (len(linked), 1))
            owns = model.degrees[:, None] * np.where(is_machine[:, None], own, LOAD)
            yield _unprejudiced(replace(model, own=owns, log_noise=log_noise))

    def _strongest_tree(self, strengths: RealArray) -> Mask:
        """``strengths`` are at most 1."""
        from scipy.sparse.csgraph import minimum_spanning_tree

        tree = minimum_spanning_tree(np.triu(2 - strengths, 1)).toarray() > 0
        return np.asarray((tree | tree.T) & self.allowed)

    def _likely_machines(self, problem: Problem) -> Iterator[Mask]:
        """Growing sets. At the highest frequencies machines stand still, so their differences are the quietest."""
        target, n = self.target, self.target.n_channels
        psd = problem.spectrum.binned(target.grid.edges(problem.band)).psd[-1].real
        psd = psd / np.outer(target.scale, target.scale)
        apart: RealArray = np.diag(psd)[:, None] + np.diag(psd) - 2 * psd
        np.fill_diagonal(apart, np.inf)
        machines = list(np.unravel_index(apart.argmin(), apart.shape))
        while len(machines) <= min(n / 3 + 1, n - 1):
            if len(machines) >= n / 6:
                yield np.isin(np.arange(n), machines)
            machines.append(apart[machines].max(axis=0).argmin())


def is_guessed(model: DiffusiveModel) -> bool:
    return model.conservation == LOOSE_CONSERVATION


def _unprejudiced(model: DiffusiveModel) -> DiffusiveModel:
    colour = model.log_noise - model.log_noise.mean(axis=1, keepdims=True)
    alike = model.log_noise - colour + np.median(colour, axis=0)
    return replace(model, log_noise=alike, conservation=LOOSE_CONSERVATION, like_colour=FIRM_COLOUR)
