"""A learned tree as nested branches, each with how sure its edge is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit

from topostream import Indices, RealArray
from topostream_plugins.resolvers.tree.clades import NO_EDGE, ROOT, children, parents
from topostream_plugins.resolvers.tree.models import PairModel
from topostream_plugins.resolvers.tree.search import Searched

OVERLOOKED = 1.0
"""The odds that a junction with more than three edges is really two, where the data could not show it."""


@dataclass(eq=False)
class Subtree:
    """A meter, or a junction with all that it feeds, and the edge that feeds it."""

    meter: int | None = None
    """A junction has one only if that meter is at the junction itself."""
    children: list["Subtree"] = field(default_factory=list)
    confidence: float = 1.0
    """The chance that it hangs where it does, if the model is right."""
    distinct: float = 1.0
    """For a junction, the chance that it is not the same as the one above."""
    size: float = 0.0
    """The edge's length, times the model's `per_length`."""
    size_error: float = np.inf
    reactance: float = 0.0
    reactance_error: float = np.inf
    at_junction: float = 1.0
    """For a meter, how much likelier the data are if its own edge has no length."""
    misfit: float = 0.0
    """The share by which the model misses pairs of meters near here, beyond what sampling explains."""

    def walk(self) -> Iterator["Subtree"]:
        """Itself and all below, parents first. A long street is too deep for recursion."""
        waiting = [self]
        while waiting:
            yield (branch := waiting.pop())
            waiting += reversed(branch.children)

    def renumber(self, numbers: Indices) -> None:
        """Give each meter k the number ``numbers[k]``."""
        for branch in self.walk():
            branch.meter = None if branch.meter is None else int(numbers[branch.meter])

    @property
    def meters(self) -> list[int]:
        return [branch.meter for branch in self.walk() if branch.meter is not None]

    @property
    def significance(self) -> float:
        """The edge's length in standard errors."""
        return self.size / self.size_error


def branches_of(model: PairModel, found: Searched, meters: Sequence[int]) -> Subtree:
    """The root of a searched tree. ``meters`` gives the number of each of the model's meters."""
    fit, parent = found.fit, parents(found.fit.clades)
    per_length = model.per_length(fit.clades, fit.parameters)
    doubt, merged = _doubts(found, len(meters))
    misfit = found.misfit * model.relative_error
    clear = fit.lengths[fit.lengths > 2 * found.appraisal.length_errors]
    has_length = _bayes_factor(
        fit.lengths, found.appraisal.length_errors, np.median(clear if len(clear) else fit.lengths)
    )
    made = {ROOT: Subtree(misfit=misfit)} | {
        row: Subtree(
            meters[row] if row < len(meters) else None,
            confidence=1 / (1 + doubt[row]),
            distinct=1 - merged[row],
            size=fit.lengths[row] * per_length[row],
            size_error=found.appraisal.length_errors[row] * per_length[row],
            at_junction=1 / max(has_length[row], 1 / model.max_odds),
            misfit=misfit,
        )
        for row in range(len(fit.clades))
    }
    for junction, rows in children(parent).items():
        made[junction].children = [made[row] for row in rows]
    return made[ROOT]


def _doubts(found: Searched, count: int) -> tuple[RealArray, RealArray]:
    """For each edge, the summed odds of the moves that would undo it, and the chance that its junction would go.

    A move's odds are its likelihood ratio with the penalty. That alone would take silence for proof, so a junction
    that the data could not have shown keeps its odds from before the data.
    """
    fit, appraisal = found.fit, found.appraisal
    odds = np.exp(np.minimum(found.profit / 2, 10))
    typical = np.median(fit.lengths[count:]) if len(fit.lengths) > count else np.median(fit.lengths)
    splits = np.array([move.removed == NO_EDGE for move in found.moves], dtype=bool)
    junction = np.array([move.around[0] for move in found.moves], dtype=int)
    rivals = (splits & (junction[:, None] == junction)).sum(axis=1)
    unseen = _bayes_factor(appraisal.new_lengths, appraisal.new_errors, typical) * OVERLOOKED / np.maximum(rivals, 1)
    odds = np.where(splits, np.maximum(odds, np.minimum(unseen, 1)), odds)
    doubt, merged = np.zeros((2, len(fit.clades)))
    for move, chance, profit in zip(found.moves, odds, found.profit, strict=True):
        doubt[list(move.shifted)] += chance
        if not move.added:
            merged[move.removed] = expit(profit / 2)
    return doubt, merged


def _bayes_factor(length: RealArray, error: RealArray, typical: float) -> RealArray:
    """For an edge against none, if lengths are spread about ``typical`` as a gamma distribution of shape 2."""
    lengths = max(typical, 1e-300) * np.linspace(0.05, 3, 30)[:, None]
    weights = lengths * np.exp(-2 * lengths / lengths[9])
    ratios = np.exp(np.minimum((2 * length - lengths) * lengths / (2 * error**2), 20))
    return np.asarray((weights * ratios).sum(axis=0) / weights.sum())
