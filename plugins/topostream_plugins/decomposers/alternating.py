"""ADMM for ``min γ‖S‖₁ + ‖L‖*`` subject to ``‖S + L − C‖_F ≤ δ``, written as an iteration on one matrix.

That matrix, the point, is ``L + step * dual``: shrinking its singular values separates the two again. Having a single
fixed point to find (the Douglas–Rachford form) is what lets Anderson acceleration apply.
"""

import math
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from topostream import Matrix, Split
from topostream_plugins.decomposers.anderson import Anderson
from topostream_plugins.decomposers.scaled import UnitProblem
from topostream_plugins.decomposers.shrinkage import clip_entries, level_with_slack, shrink_singular_values

STEP = 0.12
"""The usual step, relative to a typical singular value."""
STEP_RANGE = 1e3
STEP_CHANGE = 20.0
RELAXATION = 1.8
MEMORY = 26
PATIENCE = 12
"""The step is adapted when this many iterations fail to bring the error down to `PROGRESS` of what it was."""
PROGRESS = 0.7
SETBACK_ALLOWED = 1.5
"""An accelerated iterate whose error grows by more than this factor is thrown away."""
STUCK_AFTER = 300
ACCEPTABLE_WHEN_STUCK = 100
"""Times the precision. Rounding in the matrix, as in single precision, sets a floor that takes very long to pass."""


class Iterate(NamedTuple):
    point: Matrix
    low_rank: Matrix
    scaled_dual: Matrix
    sparse: Matrix
    residual: Matrix
    error: float


def solve(problem: UnitProblem, start: Matrix, *, precision: float, max_iterations: int) -> Split:
    """``start`` and the result's ``warm_start`` are points at the usual step."""
    least, best_at, converged = math.inf, 0, False
    for iterations, (now, relative_step) in enumerate(islice(_iterates(problem, start), max_iterations), start=1):
        # A small step shrinks the residual without bringing the dual any closer.
        error = now.error / min(1, relative_step)
        if error <= max(precision, PROGRESS * least):
            least, best, best_step, best_at = error, now, relative_step, iterations
        stuck = iterations - best_at >= STUCK_AFTER
        if converged := least <= precision * (ACCEPTABLE_WHEN_STUCK if stuck else 1):
            break
    point = best.low_rank + best.scaled_dual / best_step
    return Split(best.sparse, best.low_rank, problem.t, converged, iterations, warm_start=point)


def _iterates(problem: UnitProblem, start: Matrix) -> Iterator[tuple[Iterate, float]]:
    """Without end, each with its step as a multiple of the usual one."""
    usual = step = STEP / math.sqrt(len(start))
    now = _first_iterate(problem, start, step)
    anderson = Anderson(start.view(float).size, MEMORY)
    recent: deque[Iterate] = deque(maxlen=PATIENCE)
    while True:
        yield now, step / usual
        recent.append(now)
        if len(recent) == recent.maxlen and now.error > PROGRESS * recent[0].error:
            factor = _step_factor(recent[0], now, step / usual)
            step *= factor
            now = _evaluate(problem, now.low_rank + factor * now.scaled_dual, step)
            anderson.restart()
            recent = deque(maxlen=len(recent) + 1)  # Ever more patience lets the step settle.
        else:
            point = anderson.improve(now.point + RELAXATION * now.residual, now.residual)
            if (trial := _evaluate(problem, point, step)).error <= SETBACK_ALLOWED * now.error:
                now = trial
            else:
                anderson.restart()


def _first_iterate(problem: UnitProblem, start: Matrix, step: float) -> Iterate:
    given = _evaluate(problem, start, step)
    if given.low_rank.any() or problem.tolerance:
        return given
    # While L is zero the dual is γ·sign(C), which is the answer unless its norm is above 1.
    all_sparse = _evaluate(problem, step * problem.gamma * np.sign(problem.matrix), step)
    return min(given, all_sparse, key=lambda iterate: iterate.error)


def _evaluate(problem: UnitProblem, point: Matrix, step: float) -> Iterate:
    """One plain iteration: the step of the nuclear norm, then the step of the ℓ₁ norm and the noise together."""
    low_rank = shrink_singular_values(point, step, problem.parity)
    scaled_dual = point - low_rank
    rest = problem.matrix - low_rank + scaled_dual
    amount = step * problem.gamma
    if not problem.tolerance:
        next_dual = clipped = clip_entries(rest, amount)
    elif np.linalg.norm(rest) <= problem.tolerance:
        next_dual, clipped = np.zeros_like(rest), rest
    else:
        level = level_with_slack(np.abs(rest), amount, problem.tolerance)
        clipped = clip_entries(rest, level)
        next_dual = clipped * (amount / level)
    residual = next_dual - scaled_dual
    error = math.sqrt(np.vdot(residual, residual).real)
    return Iterate(point, low_rank, scaled_dual, rest - clipped, residual, error)


def _step_factor(before: Iterate, after: Iterate, relative_step: float) -> float:
    """A long step hurries L and a short one the dual, so it changes in favour of the one that is on the move."""
    primal = np.linalg.norm(after.low_rank - before.low_rank)
    dual = np.linalg.norm(after.scaled_dual - before.scaled_dual)
    factor = np.clip(primal / dual, 1 / STEP_CHANGE, STEP_CHANGE) if dual else STEP_CHANGE
    return float(np.clip(relative_step * factor, 1 / STEP_RANGE, STEP_RANGE)) / relative_step
