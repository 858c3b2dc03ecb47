"""Searches from many guesses, for a few channels whose common motion is lost to a reference or drowned by a drift.

Differences do not show what kind of node each is, and scoring cannot get from one kind to another: a static network
with many links nearly stands in for generators, or for nodes that are all slow. So each kind gets guesses of its own.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, product

import numpy as np

from topostream import Mask, RealArray
from topostream_plugins.resolvers.likelihood.diffusive.fitting import first_model, fitted_from_rough, links_of
from topostream_plugins.resolvers.likelihood.diffusive.links import DiffusiveLinks, PairScreen
from topostream_plugins.resolvers.likelihood.diffusive.model import DiffusiveFit, DiffusiveModel
from topostream_plugins.resolvers.likelihood.diffusive.tuning import DiffusiveTuning
from topostream_plugins.resolvers.likelihood.family import SearchTask
from topostream_plugins.resolvers.likelihood.whittle.fit import WhittleFit
from topostream_plugins.resolvers.likelihood.whittle.optimiser import fisher_scoring
from topostream_plugins.resolvers.likelihood.whittle.spectrum import WhitenedSpectrum


class MultiStart:
    """The best of several searches, each from its own guess at the kinds of the nodes.

    Args:
        task: What to find a model of.
        screen: What shows of each pair without a model.
        spectrum: The spectrum of the usual search.
    """

    def __init__(self, task: SearchTask, screen: PairScreen, spectrum: WhitenedSpectrum) -> None:
        self._task, self._screen, self._whole = task, screen, spectrum.discounted(1)
        self._spectrum = WhitenedSpectrum.of(task.problem, spectrum.bands, spectrum.scale, remove_common_mode=True)
        self._links = DiffusiveLinks.exact(self._whole.samples, task.constraints)
        self._allowed = (task.constraints.known >= 0) & ~np.eye(spectrum.n_channels, dtype=bool)

    def best(self) -> DiffusiveFit | None:
        """The best fit, or None if the budget allows none. Unless the channels are referenced, it has a drift."""
        tree = self._strongest_tree(self._screen.coherency)
        kinds = self._with_generators(self._allowed), self._quick(tree), self._slow(self._screen.likely | tree)
        best = None
        # Each round takes two guesses of every kind, and the first to end in a good fit is the last.
        while guesses := [guess for kind in kinds for guess in islice(kind, 2)]:
            best = self._searched(guesses, best)
            if best and best.model.self_shares.min() < DiffusiveTuning.conserving_self_share:
                # A search that began with every link may have given a load a generator's dynamics on the way.
                best = self._searched(islice(self._with_generators(best.model.conductances() > 0), 2), best)
            if not best or best.is_good:
                break
        if not best or self._task.problem.relative:
            return best
        return self._searched([self._fit(best.model.with_drift(self._whole), self._whole)], None)

    def _searched(self, guesses: Iterable[DiffusiveFit], best: DiffusiveFit | None) -> DiffusiveFit | None:
        """The best of an earlier fit and those at which the searches from ``guesses`` end."""
        for guess in guesses:
            if not self._task.budget.allows_more():
                break
            fit = fisher_scoring(guess, DiffusiveTuning.guess_steps, tolerance=DiffusiveTuning.tolerance)
            fit = fisher_scoring(self._links.refine(fit, 8))
            best = (best or fit).after("the search from a guess", fit, not best or _cost(fit) < _cost(best))
        return best

    def _fit(self, model: DiffusiveModel, spectrum: WhitenedSpectrum) -> DiffusiveFit:
        return WhittleFit(model, spectrum, self._task.budget)

    def _quick(self, tree: Mask) -> Iterator[DiffusiveFit]:
        """Guesses in which nodes follow their neighbours within a sample."""
        for linked, leaking in ((self._screen.likely, 1), (tree, 1), (tree, 0)):
            model = first_model(self._spectrum, linked, self._screen.coherency, leaking).with_weak_priors()
            yield fitted_from_rough(self._fit(model, self._spectrum)).on(self._spectrum)

    def _slow(self, likely: Mask) -> Iterator[DiffusiveFit]:
        """Guesses in which all nodes are slow."""
        spectrum, knots = self._spectrum, DiffusiveTuning.noise_knots
        n, variance = spectrum.n_channels, spectrum.own_variance
        for linked, dynamics in product((likely, self._allowed), DiffusiveTuning.slow_nodes):
            links = links_of(linked)
            weights, sensor = np.full(len(links), n / 2 / max(len(links), 1)), variance.min(axis=0) / 20
            model = DiffusiveModel(n, links, weights, np.tile(dynamics, (n, 1)), np.zeros((n, knots)), sensor)
            noise = variance * np.abs(np.einsum("fii->fi", model.coupling(spectrum.frequencies))) ** 2
            model = replace(model, log_noise=spectrum.nearest_knots(np.log(noise), knots))
            yield self._fit(model.with_weak_priors(), spectrum)

    def _with_generators(self, links: Mask) -> Iterator[DiffusiveFit]:
        """Guesses at a grid of loads and a few generators, with ``links`` but none between generators."""
        for is_generator, machine in product(self._likely_generators(), DiffusiveTuning.machines):
            linked = self._allowed & links & ~np.outer(is_generator, is_generator)
            model = first_model(self._spectrum, linked, np.full(linked.shape, 0.2), leaking=0)
            model = replace(model, weights=np.full_like(model.weights, np.mean(model.weights) if linked.any() else 0))
            log_noise = np.tile(np.median(model.log_noise[~is_generator], axis=0), (len(linked), 1))
            dynamics = model.degrees[:, None] * np.where(is_generator[:, None], machine, DiffusiveTuning.load)
            model = replace(model, self_dynamics=dynamics, log_noise=log_noise)
            yield self._fit(model.with_weak_priors(), self._spectrum)

    def _strongest_tree(self, strengths: RealArray) -> Mask:
        """The spanning tree of the largest ``strengths``, which are at most 1."""
        from scipy.sparse.csgraph import minimum_spanning_tree

        tree = minimum_spanning_tree(np.triu(2 - strengths, 1)).toarray() > 0
        return np.asarray((tree | tree.T) & self._allowed)

    def _likely_generators(self) -> Iterator[Mask]:
        """Growing sets of buses. At the highest frequencies generators stand still, so their differences are quiet."""
        problem, spectrum, n = self._task.problem, self._spectrum, self._spectrum.n_channels
        psd = problem.spectrum.binned(spectrum.bands.edges(problem.band)).psd[-1].real
        psd = psd / np.outer(spectrum.scale, spectrum.scale)
        apart: RealArray = np.diag(psd)[:, None] + np.diag(psd) - 2 * psd
        np.fill_diagonal(apart, np.inf)
        generators = list(np.unravel_index(apart.argmin(), apart.shape))
        while len(generators) <= min(n / 3 + 1, n - 1):
            if len(generators) >= n / 6:
                yield np.isin(np.arange(n), generators)
            generators.append(apart[generators].max(axis=0).argmin())


def _cost(fit: DiffusiveFit) -> float:
    return fit.objective + DiffusiveTuning.guess_link_penalty * len(fit.model.links)


def beats(fit: DiffusiveFit, usual: DiffusiveFit) -> bool:
    """Whether a freer fit is believed before the usual one.

    A real grid is never quite diffusive, so there a somewhat closer fit with more links is not.
    """
    costs = [
        rival.spectrum.band_samples @ rival.divergence + DiffusiveTuning.guess_link_penalty * len(rival.model.links)
        for rival in (fit, usual)
    ]
    if usual.model.conserves and usual.misfit < DiffusiveTuning.far_closer * fit.misfit:
        return len(fit.model.links) <= len(usual.model.links) and bool(
            costs[0] < (1 - DiffusiveTuning.clear_gain) * costs[1]
        )
    return bool(costs[0] < costs[1])
