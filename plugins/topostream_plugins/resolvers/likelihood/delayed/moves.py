"""The moves by which a delayed model is improved."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

from topostream_plugins.resolvers.likelihood.constraints import SearchConstraints
from topostream_plugins.resolvers.likelihood.delayed.hidden import (
    LatentProposal,
    advanced,
    correlated_groups,
    relays,
    rerouted,
    with_hidden_parent,
)
from topostream_plugins.resolvers.likelihood.delayed.links import SameInstant, selector
from topostream_plugins.resolvers.likelihood.delayed.model import DelayedFit, DelayedModel
from topostream_plugins.resolvers.likelihood.delayed.noise_terms import COLOURED_NOISE, NOISE_TERMS, SENSOR_NOISE
from topostream_plugins.resolvers.likelihood.delayed.tuning import DelayedTuning
from topostream_plugins.resolvers.likelihood.family import FittedNetwork
from topostream_plugins.resolvers.likelihood.whittle.optimiser import fisher_scoring, roughly_refitted
from topostream_plugins.resolvers.likelihood.whittle.tuning import WhittleTuning
from topostream_plugins.resolvers.significance import critical_z


@dataclass(frozen=True)
class DelayedMoves:
    """Changes of a delayed fit. Each returns the fit that it was given unless the change lowers `cost`."""

    constraints: SearchConstraints
    same_instant: SameInstant = "any"

    def allowing(self, same_instant: SameInstant) -> "DelayedMoves":
        """The same moves, with other links allowed at lag 0."""
        return replace(self, same_instant=same_instant)

    def cost(self, fit: DelayedFit) -> float:
        """The fit's objective plus all penalties."""
        model = fit.model
        penalty = DelayedTuning.two_children_penalty * sum(len(model.children(node)) < 3 for node in model.hidden)
        penalty += DelayedTuning.same_instant_penalty * bool((model.links[:, 2] == 0).any())
        return selector(self.constraints, fit.spectrum.samples, "any").cost(fit) + penalty

    def refine(self, fit: DelayedFit, rounds: int) -> DelayedFit:
        """The fit with better links, and without any hidden node that is left driving fewer than two channels."""
        refined = selector(self.constraints, fit.spectrum.samples, self.same_instant).refine(fit, rounds)
        # With one child, a hidden node is no more than that child's noise and a filter on its links.
        idle = [node for node in refined.model.hidden if len(refined.model.children(node)) < 2]
        if not idle:
            return refined
        pruned = self.refine(roughly_refitted(fit, reduce(DelayedModel.without_node, reversed(idle), refined.model)), 2)
        was_idle = any(len(fit.model.children(node)) < 2 for node in fit.model.hidden)
        return fit.after("dropping idle hidden nodes", pruned, was_idle or self.cost(pruned) < self.cost(fit))

    def add_noise_terms(self, fit: DelayedFit) -> DelayedFit:
        """The fit with sensor noise and coloured noise where needed, and links chosen anew."""
        for term in (SENSOR_NOISE, COLOURED_NOISE):
            fit = term.added_if_needed(fit)
        return self.refine(discounted(fit) if fit.misfit > WhittleTuning.poor_misfit else fit, 4)

    def settle(self, fit: DelayedFit) -> DelayedFit:
        """The fit with its final links and noise terms, on samples that are discounted for its misfit."""
        fit = self.refine(discounted(self.refine(fit, 2)), 2)
        for term in NOISE_TERMS:
            fit = term.removed_if_idle(fit)
        return self.refine(fisher_scoring(fit, tolerance=0), 4)

    def proposals(self, fit: DelayedFit, leniency: float = 1) -> list[LatentProposal]:
        """The groups of channels whose innovations stay correlated, at ``leniency`` times a pair's alpha."""
        least_score = critical_z(min(leniency * self.constraints.pair_alpha, 1 / 100) / 2)
        return self._in_core(correlated_groups(fit, least_score))

    def add_hidden(self, fit: DelayedFit, rounds: int = 1) -> DelayedFit:
        """The fit with a hidden parent for the groups of correlated channels."""
        for _ in range(rounds):
            before, fit = fit, self.adopt(fit, self.proposals(fit, DelayedTuning.proposal_leniency))
            if fit.model.n_hidden <= before.model.n_hidden:
                break
        return fit

    def add_relays(self, fit: DelayedFit) -> DelayedFit:
        """The fit with hidden nodes that mostly pass a channel's signal on."""
        for proposal in relays(fit.model):
            trial = self.adopt(fit, [proposal])
            least_gain = DelayedTuning.relay_gain * max(len(trial.model.links) - len(fit.model.links), 1)
            fit = fit.after("a relay", trial, trial.objective < fit.objective - least_gain)
        return fit

    def adopt(self, fit: DelayedFit, proposals: Sequence[LatentProposal]) -> DelayedFit:
        """The fit with the proposed hidden nodes, as far as they are allowed."""
        proposals = self._in_core(proposals)[: max(self.constraints.max_hidden - fit.model.n_hidden, 0)]
        if not (proposals and fit.budget.allows_more()):
            return fit
        added = reduce(with_hidden_parent, proposals, fit.model)
        tidy = reduce(rerouted, range(fit.model.n_nodes, added.n_nodes), added)
        adopted = self._cheaper("new hidden nodes", fit, tidy)
        # Rerouting is a long jump, which can miss, or end against the limit on poles, where a short one would not.
        missed = adopted is fit or adopted.model.largest_pole > max(1, fit.model.largest_pole)
        if missed and len(tidy.links) < len(added.links) - 1:
            return min(adopted, self._cheaper("new hidden nodes without rerouting", fit, added), key=self.cost)
        return adopted

    def rewire_hidden(self, fit: DelayedFit) -> DelayedFit:
        """The fit with fewer links around its hidden nodes, by jumps that no test of single links would make."""
        for node, move in product(reversed(fit.model.hidden), (advanced, rerouted)):
            model = move(fit.model, node) if node in fit.model.hidden else fit.model
            if len(model.links) < len(fit.model.links) - 1:
                fit = self._cheaper(f"a hidden node {move.__name__}", fit, model)
        return fit

    def verify_hidden(self, fit: DelayedFit) -> FittedNetwork[DelayedModel]:
        """The network with only the hidden nodes that links cannot replace, and that gain more than misfit could.

        The least connected is tried first. A trial that the budget cuts short would overrate it, and gives no support.
        """
        supports: dict[int, float] = {}
        negligible, refusals = self.constraints.min_strength**2 * fit.spectrum.samples, fit.budget.refusals
        while (untried := [node for node in fit.model.hidden if node not in supports]) and fit.budget.allows_more():
            node = min(untried, key=lambda node: len(fit.model.neighbours(node)))
            # Links cannot come near to replacing a node with many children, and one round shows by how far.
            rounds = 1 if len(fit.model.children(node)) >= DelayedTuning.many_children else 2
            without = self.refine(fisher_scoring(fit.with_model(fit.model.without_node(node)), 2), rounds)
            gain = self.cost(without) - self.cost(fit) - max(misfit_allowance(fit, [node]), negligible)
            if fit.after("removing a hidden node", without, gain <= 0) is without:
                fit, supports = self.refine(without, 2), {}
            elif fit.budget.refusals == refusals:
                supports[node] = gain / 2
        return FittedNetwork(fit, [supports.get(node) for node in fit.model.hidden])

    def _in_core(self, proposals: Sequence[LatentProposal]) -> list[LatentProposal]:
        return [proposal for proposal in proposals if self.constraints.core[proposal.children].any()]

    def _cheaper(self, move: str, fit: DelayedFit, rival: DelayedModel) -> DelayedFit:
        trial = self.refine(roughly_refitted(fit, rival), 4)
        return fit.after(move, trial, self.cost(trial) < self.cost(fit))


def discounted(fit: DelayedFit) -> DelayedFit:
    """The fit with its samples counted for less if it is not good, since misfit makes every test too bold."""
    return fit if fit.is_good else fit.on(fit.spectrum.discounted(fit.misfit))


def misfit_allowance(fit: DelayedFit, nodes: Sequence[int]) -> float:
    """The deviance that these hidden nodes could gain from the model's errors alone.

    It is what the model misses beyond chance, over as many pairs of channels as the nodes touch.
    """
    model = fit.model
    unexplained = fit.deviance * max(1 - WhittleTuning.good_misfit / max(fit.misfit, 1), 0)
    return unexplained * sum((len(model.neighbours(node)) / model.n_observed) ** 2 for node in nodes)
