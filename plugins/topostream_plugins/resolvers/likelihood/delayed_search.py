"""Searches for the delayed model that explains a spectrum most cheaply."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np

from topostream import Indices, Problem
from topostream_plugins.resolvers.likelihood.budget import BUDGET
from topostream_plugins.resolvers.likelihood.character import FEW_CHANNELS
from topostream_plugins.resolvers.likelihood.delayed_differences import starts_from_differences
from topostream_plugins.resolvers.likelihood.delayed_hidden import (
    Brood,
    advanced,
    brood_of,
    children_of,
    find_broods,
    innovation_correlation,
    relayed_broods,
    rerouted,
    with_hidden_parent,
)
from topostream_plugins.resolvers.likelihood.delayed_links import SameInstant, selector
from topostream_plugins.resolvers.likelihood.delayed_model import DelayedModel
from topostream_plugins.resolvers.likelihood.delayed_start import is_narrow, regression_start, unlinked_start
from topostream_plugins.resolvers.likelihood.extras import COLOURED_NOISE, EXTRAS, SENSOR_NOISE, with_drift_if_plain
from topostream_plugins.resolvers.likelihood.fit import USUAL_DISPERSION, Fit
from topostream_plugins.resolvers.likelihood.rules import Rules
from topostream_plugins.resolvers.likelihood.scoring import optimise
from topostream_plugins.resolvers.likelihood.target import Grid, Target
from topostream_plugins.resolvers.significance import critical_z

GRID = Grid(bands=16, stretch=0.8, trusted_gain=1000.0)
MAX_BANDS = 48
BAND_BUDGET = 1600
"""Bands times channels."""
HIDDEN_ROUNDS = 4
SAME_INSTANT_PRICE = 30.0
"""Paid once, by a model with any link at lag 0. Three of them fit as well as a hidden parent, and are rarer."""
TWO_CHILDREN_PRICE = 35.0
"""A hidden node that a single link can mimic must do clearly better."""
PROPOSAL_LENIENCY = 20.0
MAX_RELAYS = 6
RELAY_GAIN = 12.0
FEW_SAME_INSTANT = 6
LARGE_BROOD = 5
GROSS_DISPERSION = 2.0

DelayedFit = Fit[DelayedModel]


@dataclass(frozen=True)
class DelayedSearch:
    rules: Rules

    def sketch(self, problem: Problem) -> DelayedFit:
        """The plain delayed links, with no hidden node."""
        target = Target.of(problem, GRID)
        model = unlinked_start(target) if is_narrow(problem) else regression_start(problem, target, self.rules)
        if (grid := grid_for(model)) != GRID:
            target = Target.of(problem, grid, target.scale)
        fit = with_drift_if_plain(optimise(Fit(model, target), 3))
        fit = self._refine(fit, 6 if problem.relative or is_narrow(problem) else 2, "none")
        if problem.relative and target.n_channels <= FEW_CHANNELS:
            starts = (Fit(start, target) for start in starts_from_differences(problem, target, self.rules))
            fit = min(fit, *(self._refine(optimise(start, 12), 6, "none") for start in starts), key=self.cost)
        return fit

    def complete(self, fit: DelayedFit, blankets: Sequence[Indices]) -> tuple[DelayedFit, list[float]]:
        """The fit from a sketch, and each hidden node's support. Hidden nodes are first tried at ``blankets``."""
        if blankets:
            correlation = innovation_correlation(fit)[0]
            fit = self._adopt(fit, [brood_of(blanket, correlation) for blanket in blankets if len(blanket) > 1], "none")
        with BUDGET.get().stage("looking for hidden nodes", 0.5):
            fit, same_instant = self._explain_correlation(fit)
        for extra in (SENSOR_NOISE, COLOURED_NOISE):
            fit = extra.added_if_needed(fit)
        fit = self._refine(_discounted(fit, beyond=GROSS_DISPERSION), 4, same_instant)
        with BUDGET.get().stage("looking for hidden nodes", 0.5):
            fit = self._add_hidden(fit, HIDDEN_ROUNDS, same_instant)
        for brood in relayed_broods(fit)[:MAX_RELAYS]:
            relayed = self._adopt(fit, [brood], same_instant)
            # A bare relay is only links with a longer lag, so the node must show noise or memory of its own.
            added_links = max(len(relayed.model.links) - len(fit.model.links), 1)
            fit = relayed if relayed.objective < fit.objective - RELAY_GAIN * added_links else fit
        fit = self._refine(_discounted(self._refine(self._tidy_hidden(fit, same_instant), 2)), 2)
        for extra in EXTRAS:
            fit = extra.removed_if_idle(fit)
        return self._check_hidden(self._without_same_instant(self._refine(optimise(fit, 6, patience=0), 4)))

    def update(self, fit: DelayedFit, supports: list[float]) -> tuple[DelayedFit, list[float]]:
        """Continue from the last answer. While the network is unchanged this takes one round of tests."""
        fit = _discounted(optimise(fit, 6, patience=3e-2))
        quick = DelayedSearch(replace(self.rules, thorough=False))
        changed = quick._refine(self._adopt(fit, self._broods(fit, leniency=1), "none"), 2)
        if changed.model.pairs().keys() == fit.model.pairs().keys() and len(supports) == changed.model.n_hidden:
            return changed, supports
        return self._check_hidden(self._refine(changed, 4))

    def cost(self, fit: DelayedFit) -> float:
        model = fit.model
        doubtful = sum(len(children_of(model, node)) < 3 for node in range(model.n_observed, model.n_nodes))
        prices = TWO_CHILDREN_PRICE * doubtful + SAME_INSTANT_PRICE * bool((model.links[:, 2] == 0).any())
        return selector(self.rules, fit.target.samples, "any").cost(fit) + prices

    def _refine(self, fit: DelayedFit, rounds: int, same_instant: SameInstant = "any") -> DelayedFit:
        fit = selector(self.rules, fit.target.samples, same_instant).refine(fit, rounds)
        model = fit.model
        for node in reversed(range(model.n_observed, model.n_nodes)):
            # With one child, a hidden node is no more than that child's noise and a filter on its links.
            if len(children_of(model, node)) < 2:
                model = model.without_node(node)
        return fit if model is fit.model else self._refine(optimise(Fit(model, fit.target), 4), 2, same_instant)

    def _explain_correlation(self, fit: DelayedFit) -> tuple[DelayedFit, SameInstant]:
        """Correlated innovations mean hidden parents or same-instant links, and whichever comes first sticks."""
        by_hidden = self._add_hidden(fit, 1, "none")
        if not self._broods(by_hidden, leniency=1) and _plainly_hidden(by_hidden.model):
            return by_hidden, "none"
        by_flow = self._refine(fit, 3, "linked")
        rivals: list[tuple[DelayedFit, SameInstant]] = [(by_hidden, "none"), (self._refine(by_flow, 6), "any")]
        if by_flow is not fit:
            rivals.append((self._add_hidden(by_flow, 1, "linked"), "linked"))
        # Each is judged with the same-instant links that it would get in the end.
        return min(rivals, key=lambda rival: self.cost(self._refine(rival[0], 1)))

    def _broods(self, fit: DelayedFit, leniency: float) -> list[Brood]:
        least_z = critical_z(min(leniency * self.rules.pair_alpha / 2, 0.005))
        return self._wanted(find_broods(*innovation_correlation(fit), least_z))

    def _wanted(self, broods: list[Brood]) -> list[Brood]:
        return [brood for brood in broods if self.rules.core[brood.children].any()]

    def _add_hidden(self, fit: DelayedFit, rounds: int, same_instant: SameInstant) -> DelayedFit:
        for _ in range(rounds):
            grown = self._adopt(fit, self._broods(fit, PROPOSAL_LENIENCY), same_instant)
            if grown.model.n_hidden <= fit.model.n_hidden:
                return grown
            fit = grown
        return fit

    def _adopt(self, fit: DelayedFit, broods: list[Brood], same_instant: SameInstant) -> DelayedFit:
        broods = self._wanted(broods)[: max(self.rules.max_hidden - fit.model.n_hidden, 0)]
        if not broods or BUDGET.get().exhausted:
            return fit
        added = reduce(with_hidden_parent, broods, fit.model)
        tidy = reduce(rerouted, range(fit.model.n_nodes, added.n_nodes), added)
        adopted = self._cheaper(fit, tidy, same_instant)
        # Rerouting is a long jump, which can miss, or end against the limit on poles, where a short one would not.
        missed = adopted is fit or adopted.model.largest_own_pole() > max(1, fit.model.largest_own_pole())
        if missed and len(tidy.links) < len(added.links) - 1:
            return min(adopted, self._cheaper(fit, added, same_instant), key=self.cost)
        return adopted

    def _tidy_hidden(self, fit: DelayedFit, same_instant: SameInstant) -> DelayedFit:
        for node, move in product(reversed(range(fit.model.n_observed, fit.model.n_nodes)), (advanced, rerouted)):
            model = move(fit.model, node) if node < fit.model.n_nodes else None
            if model and len(model.links) < len(fit.model.links) - 1:
                fit = self._cheaper(fit, model, same_instant)
        return fit

    def _without_same_instant(self, fit: DelayedFit) -> DelayedFit:
        """A few same-instant links may be all that shows of a faint hidden node."""
        same_instant = fit.model.links[:, 2] == 0
        if not 0 < same_instant.sum() <= FEW_SAME_INSTANT:
            return fit
        delayed_only = optimise(Fit(fit.model.keeping(~same_instant), fit.target), 3)
        adopted = self._add_hidden(delayed_only, 1, "none")
        return fit if adopted is delayed_only else min(fit, adopted, key=self.cost)

    def _cheaper(self, fit: DelayedFit, rival: DelayedModel, same_instant: SameInstant) -> DelayedFit:
        trial = optimise(Fit(rival, fit.target), 3)
        return min(fit, self._refine(trial, 4, same_instant), key=self.cost) if np.isfinite(trial.objective) else fit

    def _check_hidden(self, fit: DelayedFit) -> tuple[DelayedFit, list[float]]:
        """Try doing without each hidden node, the least connected first, with links allowed to take its place."""
        supports = [np.nan] * fit.model.n_hidden
        while np.isnan(supports).any() and len(supports) == fit.model.n_hidden:
            first = fit.model.n_observed
            unchecked = (first + k for k, support in enumerate(supports) if np.isnan(support))
            node = min(unchecked, key=lambda node: len(fit.model.neighbours(node)))
            # Links cannot come near to replacing a large brood, and one round shows by how far.
            rounds = 1 if len(children_of(fit.model, node)) >= LARGE_BROOD else 2
            without = self._refine(optimise(Fit(fit.model.without_node(node), fit.target), 2), rounds)
            supports[node - first] = (self.cost(without) - self.cost(fit)) / 2
            if supports[node - first] <= 0:
                fit = self._refine(without, 2)
                del supports[node - first]
        return (fit, supports) if len(supports) == fit.model.n_hidden else self._check_hidden(fit)


def _discounted(fit: DelayedFit, beyond: float = 1.0) -> DelayedFit:
    """Misfit, and noise whose size varies, make every test too bold; the samples are then worth less."""
    if fit.dispersion <= beyond:
        return fit
    return Fit(fit.model, fit.target.discounted(fit.dispersion / USUAL_DISPERSION))


def _plainly_hidden(model: DelayedModel) -> bool:
    """Same-instant links can mimic a hidden node that has two children, or no memory."""
    return all(
        len(children_of(model, node)) > 2 and abs(model.own[node, 0]) > 0.1
        for node in range(model.n_observed, model.n_nodes)
    )


def grid_for(model: DelayedModel) -> Grid:
    """Bands wider than a channel's resonance would count its noise more than once, and alpha would not hold."""
    needed = 1.5 / max(1 - model.largest_own_pole(), 0.01)
    return replace(GRID, bands=max(GRID.bands, int(min(needed, MAX_BANDS, BAND_BUDGET / model.n_observed))))
