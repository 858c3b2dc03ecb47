"""The order of the diffusive search, and how its model is reported."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from topostream import Edge, Mask
from topostream_plugins.resolvers.likelihood.diffusive.fitting import (
    discounted,
    first_model,
    fitted_from_rough,
    polished,
)
from topostream_plugins.resolvers.likelihood.diffusive.hidden import add_hidden, kron_reduce
from topostream_plugins.resolvers.likelihood.diffusive.links import DiffusiveLinks, PairScreen
from topostream_plugins.resolvers.likelihood.diffusive.model import DiffusiveFit, DiffusiveModel
from topostream_plugins.resolvers.likelihood.diffusive.multistart import MultiStart, beats
from topostream_plugins.resolvers.likelihood.diffusive.tuning import DiffusiveTuning
from topostream_plugins.resolvers.likelihood.family import FamilyAccount, FittedNetwork, ModelFamily, PairTest
from topostream_plugins.resolvers.likelihood.whittle.caching import cached
from topostream_plugins.resolvers.likelihood.whittle.fit import WhittleFit
from topostream_plugins.resolvers.likelihood.whittle.optimiser import fisher_scoring, roughly_refitted
from topostream_plugins.resolvers.likelihood.whittle.spectrum import slow_amplitude
from topostream_plugins.resolvers.likelihood.whittle.tuning import WhittleTuning


class DiffusiveFamily(ModelFamily[DiffusiveModel]):
    """Symmetric, attracting links that act within a sample, as in a power grid."""

    name = "diffusive"
    poor_misfit = DiffusiveTuning.poor_misfit

    @cached
    def _screen(self) -> PairScreen:
        return PairScreen.of(self.task.problem, self.task.constraints)

    @property
    def _plain(self) -> Mask:
        """The links that need no model. Among a few channels' differences, none can be called so."""
        return self._screen.plain & (not self.task.is_ambiguous)

    def is_plausible(self) -> bool:
        # A reference distorts how a few channels seem to be tied.
        return self.task.is_ambiguous or self.task.screen.attracting >= DiffusiveTuning.min_attracting

    def search(self) -> FittedNetwork[DiffusiveModel]:
        task, screen = self.task, self._screen
        spectrum = self.whitened(DiffusiveTuning.bands, slow_amplitude(task.problem))
        start = WhittleFit(first_model(spectrum, screen.likely, screen.coherency), spectrum, task.budget)
        fit = self._grown(fitted_from_rough(start), screen.plain)
        may_be_misled = not fit.is_good and spectrum.n_channels <= DiffusiveTuning.max_misled_channels
        if task.is_ambiguous or (may_be_misled and task.screen.only_differences):
            fit = self._or_guessed(fit)
        elif may_be_misled and spectrum.faded[0].max() > DiffusiveTuning.drift_fading:
            drifting = self._grown(fitted_from_rough(start.with_model(start.model.with_drift(spectrum))), screen.plain)
            fit = fit.after("a common drift", drifting, beats(drifting, fit))
            if task.has_few_channels and fit.misfit > self.poor_misfit:
                # The drift may be what misleads it, or the system may not be diffusive. Only a good fit tells which.
                fit = guessed if (guessed := self._or_guessed(fit)).is_good else fit
        return self._with_hidden(FittedNetwork(fit))

    def update(self, last: FittedNetwork[DiffusiveModel]) -> FittedNetwork[DiffusiveModel]:
        """The model continued from the last answer. While the network is unchanged, this takes one round of tests."""
        fit = fisher_scoring(discounted(last.fit), 2, tolerance=WhittleTuning.live_tolerance)
        quick = replace(self.task.constraints, thorough=False)
        if not self._is_pinned(fit) or DiffusiveLinks.calibrated(fit, quick, self._plain).refine(fit, 1) is fit:
            return FittedNetwork(fit, last.supports)
        fit = self._grown(polished(fit), self._plain)
        model, supports = fit.model, list(last.supports)
        for node in reversed(model.hidden):
            if len(model.neighbours(node)) < 3:
                model = kron_reduce(model, node)
                del supports[node - model.n_observed]
        return self._with_hidden(FittedNetwork(roughly_refitted(fit, model), supports))

    def _or_guessed(self, fit: DiffusiveFit) -> DiffusiveFit:
        """The fit, or the best of the searches from guesses if that beats it."""
        with fit.budget.stage("searching from guesses", DiffusiveTuning.guess_share):
            guessed = MultiStart(self.task, self._screen, fit.spectrum).best()
        if not guessed:
            return fit
        guessed = self._grown(discounted(guessed), np.zeros_like(self._screen.plain))
        return fit.after("the best guess", guessed, beats(guessed, fit))

    def _grown(self, fit: DiffusiveFit, plain: Mask) -> DiffusiveFit:
        """The fit with better links. A missing link shows as misfit too, so each round lowers the bar for the next."""
        for _ in range(4):
            if not (self._is_pinned(fit) and fit.budget.allows_more()):
                break
            if (refined := DiffusiveLinks.calibrated(fit, self.task.constraints, plain).refine(fit, 2)) is fit:
                break
            fit = polished(refined)
        return fit

    def _with_hidden(self, network: FittedNetwork[DiffusiveModel]) -> FittedNetwork[DiffusiveModel]:
        fit, task = network.fit, self.task
        # In differences, the inertia that all generators share looks like a hidden node too.
        if self.task.is_ambiguous or not (task.constraints.max_hidden and self._is_pinned(fit)):
            return network
        with task.budget.stage("looking for hidden nodes"):
            if not task.budget.allows_more():
                return network
            return add_hidden(network, DiffusiveLinks.calibrated(fit, task.constraints, self._plain))

    def _is_pinned(self, fit: DiffusiveFit) -> bool:
        """Whether a fair fit or conservation pins the model down. Any other would turn its errors into links."""
        return fit.misfit < DiffusiveTuning.max_misfit or fit.model.conserves

    def is_credible(self, fit: DiffusiveFit) -> bool:
        # A reference distorts the spectrum itself, so there even a poor model is the better guide.
        return self._is_pinned(fit) or self.task.problem.relative

    def is_conclusive(self, fit: DiffusiveFit) -> bool:
        screen, model = self.task.screen, fit.model
        is_fast = (
            screen.attracting > DiffusiveTuning.conclusive_attracting
            and screen.same_instant > DiffusiveTuning.conclusive_same_instant
        )
        if self.task.is_ambiguous or not is_fast:
            return False
        linked = (model.conductances() > 0).astype(float)
        in_triangles = (linked @ linked * linked > 0).sum() / max(linked.sum(), 1)
        return model.conserves or not self._is_pinned(fit) or in_triangles < DiffusiveTuning.max_triangles

    def edges(self, fit: DiffusiveFit, tests: Sequence[PairTest], names: Sequence[str]) -> list[Edge]:
        """The edges. Strength is ``w_ij / √(d_i d_j)``, where d is a node's total weight, its leak included."""
        model = fit.model
        totals = model.degrees + np.abs(model.self_dynamics[:, 0])
        strengths = (model.weights / np.sqrt(totals[model.links[:, :2]].prod(axis=1)).clip(min=1e-12)).clip(max=1)
        return [
            Edge(names[test.first], names[test.second], float(strengths[test.rows[0]]), test.p_value) for test in tests
        ]

    def account(self, fit: DiffusiveFit) -> FamilyAccount:
        reasons = ["The model is diffusive: symmetric links that act within a sample, seen through sensor noise."]
        if fit.model.conserves:
            reasons.append(
                "Most nodes pass on all that they receive, as a grid's buses do, so weak links can be trusted."
            )
        warning = (
            "The channels are few and only their differences tell anything, so no hidden node was looked for, "
            "and in a grid an edge between two generator buses may be false."
        )
        includes = ["coloured noise", "sensor noise", *["a common drift"] * bool(fit.model.drift.any())]
        return FamilyAccount(reasons, [warning] * self.task.is_ambiguous, {"includes": includes})
