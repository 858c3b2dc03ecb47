"""Improves a tree by small moves, until none pays for the junction that it adds."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from topostream import Mask, RealArray
from topostream_plugins.resolvers.tree.clades import NO_EDGE, Move, moves
from topostream_plugins.resolvers.tree.fitting import Appraisal, TreeFit, appraise, fit_tree, new_clades
from topostream_plugins.resolvers.tree.models import PairModel

CANDIDATES = 40
"""About this many false junctions have a chance in one fit. They share the accepted chance of a false edge."""
FIRST_PENALTY = 3.0
"""The search first keeps junctions almost for nothing. A missing one counts as misfit, and misfit hides the others."""
MIN_PROFIT = 0.5
"""In χ²; fits are not converged more closely."""
MISFITS = np.geomspace(0.05, 50, 60)
"""The misfits that are tried, in standard errors of a pair. The least keeps the weights finite."""
MISFIT_INFLATION = 2.0
"""What a wrong model adds is not independent from pair to pair, so it averages out less than noise would."""
SETTLED = 0.85
"""The weights are final once a refit leaves more than this share of the misfit."""
MAX_ROUNDS = 25


@dataclass(frozen=True)
class Searched:
    """The best tree that was found, and the moves that were not worth making."""

    fit: TreeFit
    moves: list[Move]
    appraisal: Appraisal
    profit: RealArray
    """What each move would gain in χ², less the penalty of a junction that it adds."""
    misfit: float
    """The error that sampling does not explain, in standard errors of a pair."""


def penalty_for(alpha: float) -> float:
    """The χ² that a junction must explain.

    >>> round(penalty_for(0.01))
    12
    """
    return float(ndtri(alpha / CANDIDATES) ** 2)


def search(model: PairModel, clades: Mask, penalty: float, *, anchor: int | None = None) -> Searched:
    """The best tree that moves lead to from ``clades``. The meter ``anchor`` is held at the root."""
    fit = fit_tree(model, clades, model.start(clades), (model.sampling + MISFITS[-1]) ** -0.5)
    fit = _climb(model, fit, FIRST_PENALTY, anchor, lambda fit: _misfit(model, fit, len(model.sampling))).fit
    # As in an F-test, the misfit is that of the larger model, so that losing one junction does not cost the next.
    weights = (model.sampling + _misfit(model, fit, len(model.sampling)) ** 2) ** -0.5
    misfit = _misfit(model, fit, appraise(model, fit, weights, []).freedom)
    return replace(_climb(model, fit, penalty, anchor, lambda _: MISFIT_INFLATION * misfit), misfit=misfit)


def _climb(
    model: PairModel, fit: TreeFit, penalty: float, anchor: int | None, misfit_of: Callable[[TreeFit], float]
) -> Searched:
    """Moves are proposed by the linear model, and made only if a refit bears them out."""
    refused: dict[bytes, float] = {}
    for _ in range(MAX_ROUNDS):
        misfit = misfit_of(fit)
        weights = (model.sampling + misfit**2) ** -0.5
        fit = fit_tree(model, fit.clades, fit.parameters, weights)
        options = [move for move in moves(fit.clades) if anchor not in move.added]
        appraisal, added = appraise(model, fit, weights, options), new_clades(fit.clades, options)
        keys = [_key(fit.clades, move, clade) for move, clade in zip(options, added, strict=True)]
        saved = np.array([(move.removed != NO_EDGE) - bool(move.added) for move in options])
        profit = np.minimum(appraisal.gains + penalty * saved, [refused.get(key, np.inf) for key in keys])
        found = Searched(fit, options, appraisal, profit, misfit)
        if not (chosen := _compatible(options, profit)) and misfit_of(fit) > SETTLED * misfit:
            break
        while chosen:
            made = [(options[number], added[number], appraisal.new_lengths[number]) for number in chosen]
            trial = fit_tree(model, *_moved(model, fit, made), weights)
            if (gain := fit.cost - trial.cost + penalty * (len(fit.clades) - len(trial.clades))) > MIN_PROFIT:
                fit = trial
                break
            if len(chosen) == 1:
                refused[keys[chosen[0]]] = gain
            chosen = chosen[: len(chosen) // 2]
    return found


def _misfit(model: PairModel, fit: TreeFit, freedom: float) -> float:
    """By maximum likelihood, with the residuals enlarged by what the parameters have taken from them."""
    squares = fit.local.residual**2 * len(model.sampling) / max(freedom, 1)
    variances = model.sampling + MISFITS[:, None] ** 2
    return float(MISFITS[(np.log(variances) + squares / variances).sum(axis=1).argmin()])


def _key(clades: Mask, move: Move, added: Mask) -> bytes:
    """Names a move whatever the order of the rows."""
    return added.tobytes() + (b"" if move.removed == NO_EDGE else clades[move.removed].tobytes())


def _compatible(options: list[Move], profit: RealArray) -> list[int]:
    """The best moves that have no junction in common, best first."""
    chosen: list[int] = []
    busy: set[int] = set()
    for number in np.argsort(-profit, kind="stable")[: np.sum(profit > MIN_PROFIT)].tolist():
        if busy.isdisjoint(options[number].around):
            chosen.append(number)
            busy.update(options[number].around)
    return chosen


def _moved(model: PairModel, fit: TreeFit, made: list[tuple[Move, Mask, float]]) -> tuple[Mask, RealArray]:
    """The tree after some moves, each with its new clade and length, and parameters to start from."""
    fresh = [clade for move, clade, _ in made if move.removed == NO_EDGE]
    clades, old, kinds = np.vstack([fit.clades, *fresh]), len(fit.clades), 1 + model.per_edge
    by_edge = model.prior(clades)[0][: kinds * len(clades)].reshape(kinds, -1)
    by_edge[:, :old], by_edge[0, old:] = fit.parameters[: kinds * old].reshape(kinds, -1), 0
    kept = np.ones(len(clades), dtype=bool)
    for move, clade, length in made:
        if move.removed != NO_EDGE and move.added:
            clades[move.removed], by_edge[0, move.removed] = clade, min(length, by_edge[0, move.removed])
        elif move.removed != NO_EDGE:
            kept[move.removed] = False
    return clades[kept], np.r_[by_edge[:, kept].ravel(), fit.parameters[kinds * old :]]
