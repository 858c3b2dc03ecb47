"""From a problem to its topology: whole or in patches, from scratch or from the last answer."""

import math
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from topostream import Problem, RealArray, Topology
from topostream_plugins.resolvers.likelihood.choice import ChosenModel, choose
from topostream_plugins.resolvers.likelihood.constraints import SearchConstraints
from topostream_plugins.resolvers.likelihood.family import FittedNetwork, ModelFamily, SearchTask
from topostream_plugins.resolvers.likelihood.patches import Patch, cut, find_blankets, stitch
from topostream_plugins.resolvers.likelihood.results import describe, with_search_notes, without_model
from topostream_plugins.resolvers.likelihood.screening import CouplingScreen
from topostream_plugins.resolvers.likelihood.tuning import LikelihoodTuning
from topostream_plugins.resolvers.likelihood.whittle.budget import WorkBudget, logger
from topostream_plugins.resolvers.likelihood.whittle.fit import WhittleFit
from topostream_plugins.resolvers.likelihood.whittle.model import WhittleModel
from topostream_plugins.resolvers.likelihood.whittle.spectrum import FrequencyBands

Families = Sequence[type[ModelFamily[Any]]]


@dataclass(frozen=True, eq=False)
class WarmStart:
    """The small part of an answer that the next solve needs."""

    channels: tuple[str, ...]
    family: str
    model: WhittleModel
    bands: FrequencyBands
    scale: RealArray
    misfit: float
    supports: Sequence[float | None]
    searched_at: float
    cut_short: tuple[str, ...]
    """What ran out of work. An update does not make up for it, so the warning stands until the next full search."""

    @classmethod
    def of(cls, chosen: ChosenModel) -> "WarmStart":
        """What to keep of a chosen model."""
        fit, task = chosen.network.fit, chosen.family.task
        return cls(
            channels=task.problem.spectrum.channels,
            family=chosen.family.name,
            model=fit.model,
            bands=fit.spectrum.bands,
            scale=fit.spectrum.scale,
            misfit=fit.misfit,
            supports=chosen.network.supports,
            searched_at=chosen.searched_at,
            cut_short=tuple(dict.fromkeys(task.budget.cut_short)),
        )

    def resume(self, task: SearchTask, families: Sequence[ModelFamily[Any]]) -> ChosenModel | None:
        """The model continued on a new spectrum, or None if too much has changed for it to be a good start."""
        spectrum = task.problem.spectrum
        family = next((family for family in families if family.name == self.family), None)
        grown = spectrum.samples > LikelihoodTuning.stale_growth * self.searched_at
        if family is None or grown or spectrum.channels != self.channels:
            return None
        fit = WhittleFit(self.model, family.whitened(self.bands, self.scale), task.budget)
        with task.budget.stage(f"updating the {family.name} model", 1 / 2):
            network = family.update(FittedNetwork(fit, self.supports)) if np.isfinite(fit.objective) else None
        if network is None or not network.fit.misfit < LikelihoodTuning.stale_misfit * max(self.misfit, 1):
            logger.debug("the last model is no good start, so the search begins afresh")
            return None
        task.budget.cut_short[:0] = self.cut_short
        return ChosenModel(family, network, self.searched_at)


@dataclass(frozen=True, eq=False)
class Patchwork:
    """The warm start of a network that is solved in patches."""

    channels: tuple[str, ...]
    patches: list[Patch]
    starts: list[object]


def solve(problem: Problem, constraints: SearchConstraints, families: Families, *, from_split: bool) -> Topology:
    """The graph of the best model among ``families``."""
    n = len(problem.spectrum.channels)
    work = problem.effort * usual_work(n)
    task = SearchTask(problem, constraints, CouplingScreen.of(problem), WorkBudget(work, problem.progress), from_split)
    start = problem.previous.warm_start if problem.previous else None
    found = (_in_patches if n > LikelihoodTuning.max_whole_channels else _whole)(task, families, start)
    reason = f"The {families[0].name} model was asked for." if len(families) == 1 else str(task.screen)
    return with_search_notes(found, reason, task.budget)


def usual_work(channels: int) -> float:
    """The work that a solve may do at an effort of 1, in units of about a second of one core.

    >>> round(usual_work(40), 1)
    6.1
    """
    by_size = LikelihoodTuning.work_per_channel * channels + LikelihoodTuning.work_per_pair * math.comb(channels, 2)
    return LikelihoodTuning.base_work + by_size


def _whole(task: SearchTask, kinds: Families, start: object) -> Topology:
    families = [kind(task) for kind in kinds]
    families = [family for family in families if family.is_plausible()] or families
    try:
        chosen = start.resume(task, families) if isinstance(start, WarmStart) else None
        chosen = chosen or choose(task, families)
        found = describe(chosen)
    except np.linalg.LinAlgError:
        return without_model(task.problem, "The spectrum is too nearly singular for a model to be fitted")
    return replace(found, warm_start=WarmStart.of(chosen))


def _in_patches(task: SearchTask, kinds: Families, start: object) -> Topology:
    problem, constraints, spectrum = task.problem, task.constraints, task.problem.spectrum
    if isinstance(start, Patchwork) and start.channels == spectrum.channels:
        blankets = find_blankets(problem, constraints, LikelihoodTuning.false_newcomers)
        patches, starts = [patch.covering(blankets) for patch in start.patches], start.starts
    else:
        patches = cut(find_blankets(problem, constraints, LikelihoodTuning.false_members))
        starts = [None] * len(patches)
    # Each patch has a fixed share of the work, so the order in which threads finish changes nothing.
    sizes = np.array([len(patch.channels) for patch in patches])
    budgets = [WorkBudget(task.budget.total * share) for share in (sizes / sizes.sum()).tolist()]

    def solve_patch(patch: Patch, budget: WorkBudget, warm: object) -> Topology:
        part = replace(problem, spectrum=spectrum.select(patch.channels))
        within = constraints.within(patch.channels, patch.core)
        return _whole(replace(task, problem=part, constraints=within, budget=budget), kinds, warm)

    found: list[Topology] = []
    with ThreadPoolExecutor(min(os.cpu_count() or 1, LikelihoodTuning.max_threads)) as pool:
        for budget, topology in zip(budgets, pool.map(solve_patch, patches, budgets, starts), strict=True):
            found.append(topology)
            task.budget.spent += budget.spent
            task.budget.cut_short += budget.cut_short
            problem.progress("fitting patches of the network", len(found) / len(patches))
    patchwork = Patchwork(spectrum.channels, patches, [topology.warm_start for topology in found])
    # Patches only grow, so they are cut afresh once one has doubled.
    keep = max(len(patch.channels) for patch in patches) < 2 * LikelihoodTuning.patch_channels
    return replace(stitch(spectrum.channels, patches, found), warm_start=patchwork if keep else None)
