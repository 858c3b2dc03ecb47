"""Checks for decomposers, each on a symmetric, a skew-symmetric and a Hermitian matrix."""

from collections.abc import Iterator

import numpy as np

from topostream.core.arrays import Matrix
from topostream.core.split import Split
from topostream.plugin_api.stages import Decomposer
from topostream.testing.check import require, require_close

SIZE = 12
T = 0.25
ACCURACY = 1e-3


def parts_add_up(decomposer: Decomposer) -> None:
    """With no tolerance, the parts add up to the matrix, which is left unchanged."""
    for kind, matrix, _ in _problems():
        split = decomposer.split(given := matrix.copy(), T)
        require(np.array_equal(given, matrix), f"It changed the {kind} matrix.")
        require(split.converged and split.t == T, f"The {kind} split reports {split.converged=} and {split.t=}.")
        require_close(split.sparse + split.low_rank, matrix, f"The {kind} parts do not add up", within=ACCURACY)


def keeps_the_symmetry(decomposer: Decomposer) -> None:
    """Both parts are of the matrix's kind."""
    for kind, matrix, _ in _problems():
        split, sign = decomposer.split(matrix, T), -1 if kind == "skew-symmetric" else 1
        for part in split.sparse, split.low_rank:
            error = np.linalg.norm(part - sign * part.conj().T) + np.isrealobj(matrix) * np.linalg.norm(part.imag)
            require(error <= ACCURACY * np.linalg.norm(matrix), f"A part of a {kind} matrix is not {kind}.")


def minimises_the_objective(decomposer: Decomposer) -> None:
    """At any t, it does as well as the planted split and the two trivial ones."""
    for kind, matrix, planted in _problems():
        for t in 0.03, T, 0.8:
            found = _objective(decomposer.split(matrix, t))
            known = min(_objective(Split(s, matrix - s, t, True)) for s in (planted, matrix, 0 * matrix))
            require(found <= known * 1.01, f"A {kind} split at t = {t} costs {found:.4g}; {known:.4g} is possible.")


def uses_the_tolerance(decomposer: Decomposer) -> None:
    """The optimum leaves a residual as large as the tolerance, and no larger."""
    for kind, matrix, _ in _problems():
        tolerance = 0.1 * float(np.linalg.norm(matrix))
        split = decomposer.split(matrix, T, tolerance=tolerance)
        share = np.linalg.norm(split.sparse + split.low_rank - matrix) / tolerance
        require(0.9 < share < 1.02, f"The residual of a {kind} split is {share:.3g} times the tolerance.")


def ignores_the_scale(decomposer: Decomposer) -> None:
    """A matrix in other units gives the same split in those units."""
    for kind, matrix, _ in _problems():
        expected = decomposer.split(matrix, T).sparse
        for scale in 1e-6, 1e6:
            found = decomposer.split(scale * matrix, T).sparse / scale
            require_close(found, expected, f"A {kind} matrix times {scale:g} splits otherwise", within=0.02)


def ignores_where_it_starts(decomposer: Decomposer) -> None:
    """A warm start ends at the same optimum."""
    for kind, matrix, _ in _problems():
        warm = decomposer.split(matrix, T, start=decomposer.split(matrix, 0.6))
        expected = decomposer.split(matrix, T).sparse
        require_close(warm.sparse, expected, f"A warm start changes the {kind} split", within=0.02)


def splits_zero(decomposer: Decomposer) -> None:
    """A zero matrix, as unconnected channels give, has zero parts."""
    split = decomposer.split(np.zeros((4, 4)), T)
    require(np.allclose([split.sparse, split.low_rank], 0, atol=1e-6), "The parts of a zero matrix are not zero.")


def _problems() -> Iterator[tuple[str, Matrix, Matrix]]:
    """Each kind's name, a matrix, and its planted sparse part."""
    left, right = np.random.default_rng(0).choice([-1.0, 1.0], (2, SIZE))
    pairs = np.kron(np.eye(SIZE // 2), [[0, 3], [0, 0]])
    for kind, factor, sign in ("symmetric", 1, 1), ("skew-symmetric", 1, -1), ("Hermitian", 0.6 + 0.8j, 1):
        sparse, low_rank = (factor * a + sign * np.conj(factor) * a.T for a in (pairs, np.outer(left, right) / 2))
        yield kind, sparse + low_rank, sparse


def _objective(split: Split) -> float:
    return float(split.t * np.abs(split.sparse).sum() + (1 - split.t) * np.linalg.norm(split.low_rank, "nuc"))


CHECKS = (
    parts_add_up,
    keeps_the_symmetry,
    minimises_the_objective,
    uses_the_tolerance,
    ignores_the_scale,
    ignores_where_it_starts,
    splits_zero,
)
