"""Searches for the diffusive model that explains a spectrum most cheaply."""

from dataclasses import dataclass, replace

import numpy as np

from topostream import Problem
from topostream_plugins.resolvers.likelihood.character import FEW_CHANNELS
from topostream_plugins.resolvers.likelihood.diffusive_fitting import (
    DiffusiveFit,
    discounted,
    first_model,
    fitted_roughly,
    polished,
)
from topostream_plugins.resolvers.likelihood.diffusive_hidden import eliminated
from topostream_plugins.resolvers.likelihood.diffusive_links import (
    LinkPrices,
    Sighting,
    conserves,
)
from topostream_plugins.resolvers.likelihood.diffusive_stars import add_hidden
from topostream_plugins.resolvers.likelihood.fit import Fit
from topostream_plugins.resolvers.likelihood.rules import Rules
from topostream_plugins.resolvers.likelihood.scoring import optimise
from topostream_plugins.resolvers.likelihood.target import Grid, Target, slow_amplitude

GRID = Grid(bands=10, stretch=0.25, trusted_gain=60.0)
LOOSE_CONSERVATION = 3e-4
"""Without the common motion, links can nearly stand in for a machine, and the usual prior would have them do so."""
LINK_WORTH = 30.0
CALIBRATIONS = 4
CREDIBLE_DISPERSION = 3.0


@dataclass(frozen=True)
class DiffusiveSearch:
    rules: Rules

    def solve(self, problem: Problem) -> tuple[DiffusiveFit, list[float]]:
        """The fit, and each hidden node's support."""
        target = Target.of(problem, GRID, slow_amplitude(problem))
        seen = self._sighting(problem, target)
        if _sees_few_differences(target):
            fit = self._best_of_several_starts(target, seen)
        else:
            fit = fitted_roughly(first_model(target, seen.likely, seen.coherency), target)
            fit = self._grow(fit, seen) if is_credible(fit) else fit
        if not is_credible(fit):
            return fit, []
        return add_hidden(fit, [], LinkPrices.calibrated(fit, self.rules, seen))

    def _sighting(self, problem: Problem, target: Target) -> Sighting:
        seen = Sighting.of(problem, self.rules)
        return seen.distrusted() if _sees_few_differences(target) else seen

    def _grow(self, fit: DiffusiveFit, seen: Sighting) -> DiffusiveFit:
        # A missing link shows as misfit too, so each round of links lowers the bar for the next.
        for _ in range(CALIBRATIONS):
            if (refined := LinkPrices.calibrated(fit, self.rules, seen).refine(fit, 2)) is fit:
                break
            fit = polished(refined)
        return fit

    def _best_of_several_starts(self, target: Target, seen: Sighting) -> DiffusiveFit:
        starts = [
            replace(first_model(target, linked, seen.coherency, leaking), conservation=LOOSE_CONSERVATION)
            for linked in (seen.likely, seen.strongest_tree() & (self.rules.known >= 0))
            for leaking in (0, 1)
        ]
        fits = [Fit(self._grow(fitted_roughly(start, target), seen).model, target) for start in starts]
        return discounted(min(fits, key=lambda fit: fit.deviance + LINK_WORTH * len(fit.model.links)))

    def update(self, problem: Problem, fit: DiffusiveFit, supports: list[float]) -> tuple[DiffusiveFit, list[float]]:
        """Continue from the last answer."""
        fit = optimise(discounted(fit), 2, patience=3e-2)
        if not is_credible(fit):
            return fit, supports
        seen = self._sighting(problem, fit.target)
        if LinkPrices.calibrated(fit, replace(self.rules, thorough=False), seen).refine(fit, 1) is fit:
            return fit, supports
        fit = self._grow(polished(fit), seen)
        model, prices = fit.model, LinkPrices.calibrated(fit, self.rules, seen)
        for node in reversed(range(model.n_observed, model.n_nodes)):
            if len(model.neighbours(node)) < 3:
                model, supports = eliminated(model, node), np.delete(supports, node - model.n_observed).tolist()
        return add_hidden(optimise(Fit(model, fit.target), 5), supports, prices)


def is_credible(fit: DiffusiveFit) -> bool:
    """A model that neither fits nor is pinned down by conservation would only turn its errors into links."""
    return fit.dispersion < CREDIBLE_DISPERSION or conserves(fit.model)


def _sees_few_differences(target: Target) -> bool:
    """A reference or a large drift hides the common motion in every band. Among few channels that misleads a start."""
    return target.n_channels <= FEW_CHANNELS and bool(target.floor.max(axis=1).min() > 0.5)
