"""Fits the families that are worth it, and picks one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from topostream_plugins.resolvers.likelihood.family import FittedNetwork, ModelFamily, SearchTask, burden
from topostream_plugins.resolvers.likelihood.tuning import LikelihoodTuning
from topostream_plugins.resolvers.likelihood.whittle.budget import logger


@dataclass(frozen=True, eq=False)
class ChosenModel:
    """A family with its fitted network."""

    family: ModelFamily[Any]
    network: FittedNetwork[Any]
    searched_at: float
    """The samples that the last full search had."""
    reasons: tuple[str, ...] = ()
    """How it compared with the other families that were fitted."""
    cut_short: tuple[str, ...] = ()
    """The activities of its own search that ran out of work."""


def choose(task: SearchTask, families: Sequence[ModelFamily[Any]]) -> ChosenModel:
    """The best model of ``families``, which are tried in order until one is conclusive."""
    best = _searched(task, families[0], is_last=len(families) == 1)
    for family in families[1:]:
        if best.family.is_conclusive(best.network.fit):
            break
        if family.may_beat(best.network.fit):
            best = _better(task, best, _searched(task, family, is_last=family is families[-1]))
    # Beside a model that fits, it no longer matters that a rival's search was cut short.
    if best.network.fit.is_good:
        task.budget.cut_short[:] = best.cut_short
    return best


def _searched(task: SearchTask, family: ModelFamily[Any], *, is_last: bool) -> ChosenModel:
    budget = task.budget
    earlier, budget.cut_short = budget.cut_short, []
    with budget.stage(f"fitting the {family.name} model", 1 if is_last else LikelihoodTuning.first_family_share):
        network = family.search()
    logger.debug("the %s search ended with %s", family.name, network.fit)
    chosen = ChosenModel(family, network, task.problem.spectrum.samples, cut_short=tuple(budget.cut_short))
    budget.cut_short[:0] = earlier
    return chosen


def _better(task: SearchTask, holder: ChosenModel, challenger: ChosenModel) -> ChosenModel:
    """The challenger if it has no more `burden` and also fits well or more closely, or else the holder.

    A few channels' differences are easy for any family to fit, so there the closer fit is not asked for.
    """
    old, new = holder.network.fit, challenger.network.fit
    wins = burden(new) <= burden(old) and (new.is_good or new.misfit < old.misfit or task.is_ambiguous)
    reason = (
        f"A {holder.family.name} model needs {len(old.model.links)} links for a misfit of {old.misfit:.2f} times "
        f"chance, and a {challenger.family.name} one {len(new.model.links)} for {new.misfit:.2f}."
    )
    return replace(challenger if wins else holder, reasons=(*holder.reasons, reason))
