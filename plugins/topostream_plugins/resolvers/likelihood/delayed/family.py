"""The order of the delayed search, and how its model is reported."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from topostream import Edge, Problem, RealArray, theory
from topostream_plugins.resolvers.likelihood.delayed.hidden import LatentProposal, innovation_correlation
from topostream_plugins.resolvers.likelihood.delayed.links import with_mutual_links
from topostream_plugins.resolvers.likelihood.delayed.model import DelayedFit, DelayedModel
from topostream_plugins.resolvers.likelihood.delayed.moves import DelayedMoves, discounted, misfit_allowance
from topostream_plugins.resolvers.likelihood.delayed.noise_terms import NOISE_TERMS, with_drift_if_slow
from topostream_plugins.resolvers.likelihood.delayed.passband import passband_edge
from topostream_plugins.resolvers.likelihood.delayed.start import (
    is_narrow,
    regression_start,
    starts_from_differences,
    unlinked_start,
)
from topostream_plugins.resolvers.likelihood.delayed.tuning import DelayedTuning
from topostream_plugins.resolvers.likelihood.family import FamilyAccount, FittedNetwork, ModelFamily, PairTest, burden
from topostream_plugins.resolvers.likelihood.whittle.caching import cached
from topostream_plugins.resolvers.likelihood.whittle.fit import WhittleFit
from topostream_plugins.resolvers.likelihood.whittle.optimiser import fisher_scoring
from topostream_plugins.resolvers.likelihood.whittle.quadratic import QuadraticDeviance
from topostream_plugins.resolvers.likelihood.whittle.spectrum import FrequencyBands, WhitenedSpectrum
from topostream_plugins.resolvers.likelihood.whittle.tuning import WhittleTuning

HIDDEN_SEARCH = "looking for hidden nodes"


class DelayedFamily(ModelFamily[DelayedModel]):
    """Directed links of either sign, each at its own lag. It is the most general family, and always plausible."""

    name = "delayed"

    @cached
    def _problem(self) -> Problem:
        """The task's problem, with the band ending below any low-pass filter."""
        problem = self.task.problem
        edge = passband_edge(problem)
        return replace(problem, band=(problem.band[0], edge)) if edge else problem

    @property
    def _moves(self) -> DelayedMoves:
        return DelayedMoves(self.task.constraints)

    def whitened(self, bands: FrequencyBands, scale: RealArray | None = None) -> WhitenedSpectrum:
        return WhitenedSpectrum.of(self._problem, bands, scale)

    def may_beat(self, rival: WhittleFit[Any]) -> bool:
        # Differences leave room for hidden nodes to fit anything, so against a good rival the links must come close.
        return not (self.task.is_ambiguous and rival.is_good) or burden(self._sketch) < 2 * burden(rival)

    def search(self) -> FittedNetwork[DelayedModel]:
        with self.task.budget.stage("choosing links", 1 - DelayedTuning.checking_share):
            fit = self._unchecked()
        return self._finished(fit)

    def update(self, last: FittedNetwork[DelayedModel]) -> FittedNetwork[DelayedModel]:
        """The model continued from the last answer. While the network is unchanged, this takes one round of tests."""
        fit = discounted(fisher_scoring(last.fit, tolerance=WhittleTuning.live_tolerance))
        quick = DelayedMoves(replace(self.task.constraints, thorough=False))
        changed = quick.refine(self._moves.allowing("none").adopt(fit, self._moves.proposals(fit)), 2)
        if changed.model.pairs.keys() == fit.model.pairs.keys() and changed.model.n_hidden == len(last.supports):
            return FittedNetwork(changed, last.supports)
        return self._finished(self._moves.refine(changed, 4))

    def _unchecked(self) -> DelayedFit:
        """The best fit: delayed links first, then what explains correlated innovations, then more hidden nodes."""
        budget, moves, sketch = self.task.budget, self._moves, self._sketch
        delayed_only = moves.allowing("none")
        with budget.stage(HIDDEN_SEARCH, DelayedTuning.stage_share):
            with_hidden = delayed_only.add_noise_terms(delayed_only.add_hidden(self._with_split(sketch)))
        if with_hidden.is_good:
            budget.relax()
            if self._is_plainly_hidden(with_hidden):
                return self._completed(delayed_only, with_hidden)
        # Correlated innovations mean hidden parents or same-instant links. Whichever comes first sticks, so each gets
        # a start of its own. And hidden nodes can stand in for whatever a model lacks, so where it does not fit, they
        # must beat the best model of links alone.
        with budget.stage("choosing links", DelayedTuning.stage_share):
            with_links = moves.add_noise_terms(moves.refine(moves.allowing("linked").refine(sketch, 3), 6))
            hidden_is_better = moves.cost(moves.refine(with_hidden, 1).on(with_links.spectrum)) < moves.cost(with_links)
            links_only = None if with_hidden.is_good else moves.settle(with_links)
        fit = self._completed(delayed_only, with_hidden) if hidden_is_better else self._completed(moves, with_links)
        if links_only:
            cost = moves.cost(fit) + misfit_allowance(fit, fit.model.hidden)
            fit = links_only.after("the search with hidden nodes", fit, cost < moves.cost(links_only.on(fit.spectrum)))
        return fit

    @cached
    def _sketch(self) -> DelayedFit:
        """The plain delayed links, with no hidden node."""
        task, problem, moves = self.task, self._problem, self._moves.allowing("none")
        spectrum = self.whitened(DelayedTuning.bands)
        model = (
            unlinked_start(spectrum) if is_narrow(problem) else regression_start(problem, spectrum, task.constraints)
        )
        if (bands := _bands_for(model)) != spectrum.bands:
            spectrum = self.whitened(bands, spectrum.scale)
        fit = with_drift_if_slow(fisher_scoring(WhittleFit(model, spectrum, task.budget), WhittleTuning.rough_steps))
        # Where the regression could find no links, more rounds make up for it.
        fit = moves.refine(fit, 6 if problem.relative or is_narrow(problem) else 2)
        if problem.relative and task.has_few_channels:
            for start in starts_from_differences(problem, spectrum, task.constraints):
                trial = moves.refine(fisher_scoring(fit.with_model(start)), 6)
                fit = fit.after("a start from differences", trial, moves.cost(trial) < moves.cost(fit))
        return fit

    def _with_split(self, fit: DelayedFit) -> DelayedFit:
        """The fit with the hidden nodes that the decomposer's split shows, if the task asks for them."""
        if not self.task.from_split:
            return fit
        found, channels = theory.reconstruct(self._problem), self._problem.spectrum.channels
        blankets = [np.flatnonzero(np.isin(channels, list(found.neighbours(node)))) for node in found.hidden]
        correlation = innovation_correlation(fit)[0]
        proposals = [LatentProposal.of(blanket, correlation) for blanket in blankets if len(blanket) > 1]
        return self._moves.allowing("none").adopt(fit, proposals)

    def _completed(self, moves: DelayedMoves, fit: DelayedFit) -> DelayedFit:
        """The fit with all the hidden nodes that pay, and its final links."""
        with fit.budget.stage(HIDDEN_SEARCH, DelayedTuning.stage_share):
            fit = moves.rewire_hidden(moves.add_relays(moves.add_hidden(fit, rounds=4)))
        return self._moves.settle(fit)

    def _is_plainly_hidden(self, fit: DelayedFit) -> bool:
        """Whether the hidden nodes leave no correlation, and none of them could be mimicked by links at lag 0."""
        model = fit.model
        return not self._moves.proposals(fit) and all(
            len(model.children(node)) > 2 and abs(model.self_dynamics[node, 0]) > DelayedTuning.min_memory
            for node in model.hidden
        )

    def _finished(self, fit: DelayedFit) -> FittedNetwork[DelayedModel]:
        with fit.budget.stage("checking hidden nodes"):
            network = self._moves.verify_hidden(fit)
        return replace(network, fit=with_mutual_links(network.fit, self.task.constraints))

    def edges(self, fit: DelayedFit, tests: Sequence[PairTest], names: Sequence[str]) -> list[Edge]:
        """The edges, each with the directions whose links are significant beside their reverse."""
        origins = fit.model.links[:, 1]
        decided = _direction_tests(fit) > DelayedTuning.direction_chi_square
        edges = []
        for test, edge in zip(tests, super().edges(fit, tests, names), strict=True):
            drivers = {int(origins[row]) for row in test.rows if decided[row]}
            if drivers == {test.second}:
                edge = replace(edge, source=edge.target, target=edge.source)
            edges.append(replace(edge, direction=("unknown", "forward", "both")[len(drivers)]))
        return edges

    def account(self, fit: DelayedFit) -> FamilyAccount:
        lags = fit.model.links[:, 2]
        order, includes = int(lags.max(initial=1)), [term.name for term in NOISE_TERMS if term.size_in(fit.model)]
        reasons = [f"The model is delayed: directed links at lags up to {order}, each kept by its own test."]
        if (edge := self._problem.band[1]) < self.task.problem.band[1]:
            reasons.append(
                f"All channels are filtered above {edge / (2 * np.pi):.2g} cycles a sample, so the fit ends there."
            )
        if same_instant := int((lags == 0).sum()):
            reasons.append(f"{same_instant} of its links act within a sample.")
        if includes:
            reasons.append(f"It fits significantly better with {' and '.join(includes)}.")
        return FamilyAccount(reasons, details={"order": order, "includes": includes})


def _bands_for(model: DelayedModel) -> FrequencyBands:
    """Bands about as narrow as the model's sharpest resonance."""
    needed = np.pi / 2 / max(1 - model.largest_pole, 1e-9)
    count = int(min(needed, DelayedTuning.max_bands, DelayedTuning.max_cells / model.n_observed))
    return replace(DelayedTuning.bands, count=max(DelayedTuning.bands.count, count))


def _direction_tests(fit: DelayedFit) -> RealArray:
    """Each link's evidence beside its pair's other direction. At lag 0 the reverse may do as well, so it is added."""
    links = fit.model.links
    present = set(map(tuple, links.tolist()))
    reverses = [[origin, to, 0] for to, origin, lag in links.tolist() if not lag and (origin, to, 0) not in present]
    quadratic = QuadraticDeviance(fit, np.array(reverses, np.intp).reshape(-1, 3))
    with_reverse = quadratic.wald_after_adding()
    tests = np.empty(len(links))
    for row, (to, origin, lag) in enumerate(links.tolist()):
        if [origin, to, lag] in reverses:
            tests[row] = with_reverse[row, reverses.index([origin, to, lag])]
        else:
            # Neighbouring lags share their evidence, so they are tested together.
            same_way = np.flatnonzero((links[:, :2] == [to, origin]).all(axis=1) & ((links[:, 2] > 0) == (lag > 0)))
            tests[row] = quadratic.chi_square(same_way.tolist()) / len(same_way)
    return tests
