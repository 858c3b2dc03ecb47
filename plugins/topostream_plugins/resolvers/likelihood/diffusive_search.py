"""Searches for the diffusive model that explains a spectrum most cheaply."""

from dataclasses import dataclass, replace

import numpy as np

from topostream import Problem
from topostream_plugins.resolvers.likelihood.character import FEW_CHANNELS
from topostream_plugins.resolvers.likelihood.diffusive_differences import (
    AMBIGUOUS_UP_TO_CHANNELS,
    beats,
    best_of_guesses,
)
from topostream_plugins.resolvers.likelihood.diffusive_fitting import (
    DiffusiveFit,
    discounted,
    first_model,
    fitted_roughly,
    polished,
)
from topostream_plugins.resolvers.likelihood.diffusive_guesses import is_guessed
from topostream_plugins.resolvers.likelihood.diffusive_hidden import eliminated
from topostream_plugins.resolvers.likelihood.diffusive_links import LinkPrices, Sighting, conserves
from topostream_plugins.resolvers.likelihood.diffusive_stars import add_hidden
from topostream_plugins.resolvers.likelihood.fit import Fit
from topostream_plugins.resolvers.likelihood.rules import Rules
from topostream_plugins.resolvers.likelihood.scoring import optimise
from topostream_plugins.resolvers.likelihood.target import Grid, Target, slow_amplitude

GRID = Grid(bands=10, stretch=0.25, trusted_gain=60.0)
CALIBRATIONS = 4
MISLED_UP_TO_CHANNELS = 20
"""Among more, a reference or a drift takes too little away to mislead the usual search."""
CREDIBLE_DISPERSION = 3.0


@dataclass(frozen=True)
class DiffusiveSearch:
    rules: Rules

    def solve(self, problem: Problem) -> tuple[DiffusiveFit, list[float]]:
        """The fit, and each hidden node's support."""
        target, seen = Target.of(problem, GRID, slow_amplitude(problem)), Sighting.of(problem, self.rules)
        start = first_model(target, seen.likely, seen.coherency)
        fit = self._grow(fitted_roughly(start, target), seen)
        if _may_drift(fit):
            drifting = self._grow(fitted_roughly(start.with_drift(target), target), seen)
            fit = drifting if beats(drifting, fit) else fit
        if _may_be_misled(fit) and (guessed := best_of_guesses(problem, self.rules, seen.distrusted(), fit)):
            guessed = self._grow(discounted(guessed), seen.distrusted())
            fit, seen = (guessed, seen.distrusted()) if beats(guessed, fit) else (fit, seen)
        return self._with_hidden(fit, [], seen) if is_credible(fit) else (fit, [])

    def _with_hidden(
        self, fit: DiffusiveFit, supports: list[float], seen: Sighting
    ) -> tuple[DiffusiveFit, list[float]]:
        # In differences, the inertia that all machines share looks like a hidden node too.
        if is_from_differences(fit):
            return fit, supports
        return add_hidden(fit, supports, LinkPrices.calibrated(fit, self.rules, seen))

    def _grow(self, fit: DiffusiveFit, seen: Sighting) -> DiffusiveFit:
        # A missing link shows as misfit too, so each round of links lowers the bar for the next.
        for _ in range(CALIBRATIONS if is_credible(fit) else 0):
            if (refined := LinkPrices.calibrated(fit, self.rules, seen).refine(fit, 2)) is fit:
                break
            fit = polished(refined)
        return fit

    def update(self, problem: Problem, fit: DiffusiveFit, supports: list[float]) -> tuple[DiffusiveFit, list[float]]:
        """Continue from the last answer."""
        fit = optimise(discounted(fit), 2, patience=3e-2)
        if not is_credible(fit):
            return fit, supports
        seen = Sighting.of(problem, self.rules)
        seen = seen.distrusted() if is_guessed(fit.model) else seen
        if LinkPrices.calibrated(fit, replace(self.rules, thorough=False), seen).refine(fit, 1) is fit:
            return fit, supports
        fit = self._grow(polished(fit), seen)
        model = fit.model
        for node in reversed(range(model.n_observed, model.n_nodes)):
            if len(model.neighbours(node)) < 3:
                model, supports = eliminated(model, node), np.delete(supports, node - model.n_observed).tolist()
        return self._with_hidden(optimise(Fit(model, fit.target), 5), supports, seen)


def is_credible(fit: DiffusiveFit) -> bool:
    """A model that neither fits nor is pinned down by conservation would only turn its errors into links."""
    return fit.dispersion < CREDIBLE_DISPERSION or conserves(fit.model)


def is_from_differences(fit: DiffusiveFit) -> bool:
    """Whether the channels are few, and their common motion was of no help."""
    return fit.model.n_observed <= FEW_CHANNELS and (fit.target.only_differences or is_guessed(fit.model))


def _may_drift(fit: DiffusiveFit) -> bool:
    """Whether the model falls short while the channels move together slowly."""
    target = fit.target
    is_slow_together = target.floor[0].max() > 0.1 and not target.only_differences
    return is_slow_together and fit.dispersion > 0.9 and target.n_channels <= MISLED_UP_TO_CHANNELS


def _may_be_misled(fit: DiffusiveFit) -> bool:
    if fit.target.only_differences:
        return fit.model.n_observed <= MISLED_UP_TO_CHANNELS
    return _may_drift(fit) and fit.model.n_observed <= AMBIGUOUS_UP_TO_CHANNELS
