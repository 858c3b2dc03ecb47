"""Algorithm 1: the sweep over the trade-off t, and the middle plateau on which the split stands still."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from topostream.core.arrays import Indices, Matrix, RealArray
from topostream.core.errors import InputError
from topostream.core.split import Split
from topostream.plugin_api.registry import installed
from topostream.plugin_api.stages import Decomposer
from topostream.theory.structure import Certificate, certify, count_parameters, negligible

FLAT = 10
"""diff_t counts as zero up to this many times the size of a negligible entry."""
FLAT_IN_NOISE = 20
"""With a tolerance the split never stands still: it is flat while it moves this many tolerances per unit of t."""
ABOVE_NOISE = 3
"""Only entries of this many standard errors count as parameters."""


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

    The split with the fewest parameters is chosen. The plateau is the run of t around it where diff_t is zero, unless
    that run is the first or the last.

    Args:
        matrix: An inverse PSD at one frequency, or its imaginary part.
        decomposer: A plugin or its name.
        step: Between the values of t.
        tolerance: The noise's norm.

    >>> from topostream.theory import Network, exact_split
    >>> weights = np.diag(np.linspace(0.35, 0.6, 12) * (-1) ** np.arange(12))
    >>> weights[:9, 11], weights[[2, 9, 10], [1, 0, 9]] = 0.5, 0.25
    >>> sparse, low_rank = exact_split(Network(weights, hidden=[11]))
    >>> np.allclose(sweep((sparse + low_rank).imag).split.sparse, sparse.imag, atol=1e-3)
    True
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
    # The middle of a run stands for all of it. In the last run S is zero, so it comes last and wins no ties.
    threshold = max(zero, ABOVE_NOISE * tolerance / len(matrix))
    best = min([*sorted(runs[:-1], key=len, reverse=True), runs[-1]], key=lambda run: _size(splits, run, threshold))
    inner = len(best) > 1 and best[0] > 0 and best[-1] < len(grid) - 1
    plateau = (splits[best[0]].t, splits[best[-1]].t) if inner else None
    chosen, converged = splits[best[len(best) // 2]], all(split.converged for split in splits)
    return Sweep(grid, diff, plateau, chosen, certify(chosen.sparse, chosen.low_rank), converged)


def _size(splits: list[Split], run: Indices, threshold: float) -> int:
    middle = splits[run[len(run) // 2]]
    return count_parameters(middle.sparse, middle.low_rank, threshold)


def _distance(one: Split, other: Split) -> float:
    return float(np.linalg.norm(one.sparse - other.sparse) + np.linalg.norm(one.low_rank - other.low_rank))
