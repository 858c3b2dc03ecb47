"""Algorithm 1: the sweep over the trade-off t, and the middle plateau on which the split stands still."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from topostream.arrays import Indices, Matrix, RealArray
from topostream.errors import InputError
from topostream.registry import installed
from topostream.split import Split
from topostream.stages import Decomposer
from topostream.theory.structure import Certificate, certify, count_parameters, negligible

FLAT = 10
"""diff_t counts as zero up to this many times the size of a negligible entry."""
FLAT_IN_NOISE = 20
"""With a tolerance the split never stands still: it is flat while it moves this many tolerances per unit of t."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """What Algorithm 1 saw and chose."""

    t: RealArray
    diff: RealArray
    """The paper's diff_t: how far S and L moved from the t before."""
    plateau: tuple[float, float] | None
    """The first and last t of the middle plateau; None if there is none, and then `split` is only the best guess."""
    split: Split
    certificate: Certificate
    """Of `split`."""
    converged: bool
    """Whether the decomposer converged at every t."""

    def to_dict(self) -> dict[str, Any]:
        """JSON values, without the matrices."""
        certificate, gammas = self.certificate, self.certificate.gamma_range
        return {
            "t": self.t.tolist(),
            "diff": self.diff.tolist(),
            "plateau": self.plateau and list(self.plateau),
            "chosen": self.split.t,
            "converged": self.converged,
            "certificate": {
                "degree": certificate.degree,
                "incoherence": certificate.incoherence,
                "product": certificate.product,
                "holds": certificate.holds,
                "gamma_range": gammas and [gamma if math.isfinite(gamma) else None for gamma in gammas],
            },
        }


def sweep(
    matrix: Matrix, decomposer: Decomposer | str | None = None, *, step: float = 0.01, tolerance: float = 0.0
) -> Sweep:
    """Split ``matrix`` at t = step, 2·step, … below 1, each time starting from the last answer.

    The split chosen is the one with the fewest parameters. The plateau is the run of t around it where diff_t is
    zero, unless that is the first or last run. ``decomposer`` is a plugin or its name; ``tolerance`` is the norm of the matrix's noise.
    """
    if not 0 < step < 0.5:
        raise InputError(f"The step of t must lie between 0 and 0.5, not {step}.")
    solver = installed().build(Decomposer, decomposer, {})
    grid = np.round(step * np.arange(1, math.ceil(round(1 / step, 9))), 12)
    splits: list[Split] = []
    for t in grid.tolist():
        splits.append(solver.split(matrix, t, tolerance=tolerance, start=splits[-1] if splits else None))
    at_zero = Split(np.asarray(matrix), np.zeros_like(matrix), 0.0, converged=True)
    diff = np.array([_distance(*pair) for pair in pairwise([at_zero, *splits])])
    zero = negligible(at_zero.sparse, at_zero.low_rank)
    moved = diff > max(FLAT * zero, FLAT_IN_NOISE * tolerance * step)
    runs = np.split(np.arange(len(grid)), np.flatnonzero(moved[1:]) + 1)
    middle = [run for run in runs[1:-1] if len(run) > 1]
    best = _simplest(splits, runs, threshold=max(zero, tolerance / len(matrix)))
    plateau = next(((splits[run[0]].t, splits[run[-1]].t) for run in middle if best in run), None)
    chosen, converged = splits[best], all(split.converged for split in splits)
    return Sweep(grid, diff, plateau, chosen, certify(chosen.sparse, chosen.low_rank), converged)


def _simplest(splits: list[Split], runs: list[Indices], threshold: float) -> int:
    """The index of the split with the fewest parameters; among equals, the one deepest inside a run of equals."""
    counts = [count_parameters(split.sparse, split.low_rank, threshold) for split in splits]
    depths = np.concatenate([np.minimum(run - run[0], run[-1] - run) for run in runs])
    # The last run is long, but there S is zero: it wins no ties.
    depths[runs[-1]] = -1
    return min(range(len(splits)), key=lambda index: (counts[index], -depths[index]))


def _distance(one: Split, other: Split) -> float:
    return float(np.linalg.norm(one.sparse - other.sparse) + np.linalg.norm(one.low_rank - other.low_rank))
