"""What both decomposers share: checking the call, the trivial cases, and freedom from the matrix's scale."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from topostream import Decomposer, InputError, Matrix, Split

ASYMMETRY_ALLOWED = 1e-6
"""Relative to the matrix; it admits the rounding of single precision."""


@dataclass(frozen=True, eq=False)
class UnitProblem:
    """A split to be found, of a matrix whose Frobenius norm is 1."""

    matrix: Matrix
    parity: int
    """The matrix's adjoint is ``parity`` times itself: -1 if it is skew, 1 if it is symmetric or Hermitian."""
    t: float
    tolerance: float

    @property
    def gamma(self) -> float:
        return self.t / (1 - self.t)


class ScaledDecomposer(Decomposer):
    """Solves at unit norm, so that `precision` means the same for every matrix."""

    precision: float = Field(1e-9, gt=0, lt=1)
    """The residual at which the solver stops, relative to the matrix."""
    max_iterations: int = Field(20_000, ge=1)
    """A split that needs more is returned as it stands, marked as not converged."""

    @abstractmethod
    def solve(self, problem: UnitProblem, start: object) -> Split:
        """``start`` is the ``warm_start`` of any earlier split, or None."""

    def split(self, matrix: Matrix, t: float, *, tolerance: float = 0.0, start: Split | None = None) -> Split:
        matrix = np.asarray(matrix, dtype=complex if np.iscomplexobj(matrix) else float, order="C")
        _check(matrix, t, tolerance)
        zero = np.zeros_like(matrix)
        # Dividing by the largest entry first keeps the squares from overflowing or vanishing.
        largest = np.abs(matrix).max(initial=0)
        scale = largest and largest * np.linalg.norm(matrix / largest)
        if scale <= tolerance:
            return Split(zero, zero.copy(), t, converged=True)
        unit = matrix / scale
        parity = _parity(unit)
        if t in {0, 1}:
            return Split(matrix.copy(), zero, t, True) if t == 0 else Split(zero, matrix.copy(), t, True)
        problem = UnitProblem(symmetrised(unit, parity), parity, t, tolerance / scale)
        found = self.solve(problem, start and start.warm_start)
        return replace(found, sparse=found.sparse * scale, low_rank=found.low_rank * scale)


def symmetrised(matrix: Matrix, parity: int) -> Matrix:
    return np.ascontiguousarray((matrix + parity * matrix.conj().T) / 2)


def _check(matrix: Matrix, t: float, tolerance: float) -> None:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"Only a square matrix can be split, not one of shape {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise InputError("The matrix to split holds NaN or infinity; make it finite.")
    if not 0 <= t <= 1:
        raise InputError(f"The trade-off t must be from 0 to 1, not {t}.")
    if not tolerance >= 0:
        raise InputError(f"The tolerance must be 0 or more, not {tolerance}.")


def _parity(unit: Matrix) -> int:
    for parity in (1,) if np.iscomplexobj(unit) else (-1, 1):
        if np.linalg.norm(unit - parity * unit.conj().T) <= ASYMMETRY_ALLOWED:
            return parity
    raise InputError("The matrix to split must be skew-symmetric, symmetric or Hermitian.")
