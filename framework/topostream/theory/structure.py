"""The support and range of a split's parts, and what they say about whether it is the only one."""

from dataclasses import dataclass

import numpy as np

from topostream.core.arrays import Indices, Mask, Matrix
from topostream.core.errors import InputError

NEGLIGIBLE = 1e-6
"""The paper's τ for an exact matrix, here as a share of its Frobenius norm."""


@dataclass(frozen=True)
class Certificate:
    """The paper's sufficient condition for the convex split to be the true one. Many exact splits fail it."""

    degree: int
    """The most entries in a row of S."""
    incoherence: float
    """The longest projection of an axis on the range of L."""

    @property
    def product(self) -> float:
        return self.degree * self.incoherence

    @property
    def holds(self) -> bool:
        return self.product < 1 / 12

    @property
    def gamma_range(self) -> tuple[float, float] | None:
        """If it holds, the values of γ = t / (1 − t) that are sure to give this split."""
        if not self.holds:
            return None
        upper = (1 - 6 * self.product) / self.degree if self.degree else np.inf
        return 2 * self.incoherence / (1 - 8 * self.product), upper


def certify(sparse: Matrix, low_rank: Matrix) -> Certificate:
    """The deg·inc certificate of a split.

    Args:
        sparse: The sparse part, S.
        low_rank: The low-rank part, L.

    >>> certify(np.eye(4), np.ones((4, 4))).degree
    1
    """
    support, basis = _support_and_range(sparse, low_rank)
    return Certificate(int(support.sum(axis=1).max()), float(np.linalg.norm(basis, axis=1).max()))


def is_transverse(sparse: Matrix, low_rank: Matrix) -> bool:
    """Whether the tangent spaces Ω(S) and T(L) share only zero. If not, no method can tell the parts apart.

    Args:
        sparse: The sparse part, S.
        low_rank: The low-rank part, L.

    >>> corner = np.diag([1.0, 0, 0])
    >>> is_transverse(corner, np.ones((3, 3))), is_transverse(corner, corner)
    (True, False)
    """
    support, basis = _support_and_range(sparse, low_rank)
    # N lies in T(L) when P N P = 0, P projecting off L's range. So that map must be one-to-one on S's support.
    off = np.eye(len(support)) - basis @ basis.conj().T
    is_complex = np.iscomplexobj(sparse + low_rank)
    rows, columns = np.nonzero(support if is_complex else np.triu(support))
    gram = off[np.ix_(rows, rows)] * off[np.ix_(columns, columns)].conj()
    if not is_complex:
        mirrored = off[np.ix_(rows, columns)] * off[np.ix_(columns, rows)]
        gram += -mirrored if _is_skew(sparse, low_rank) else mirrored
    return bool((np.linalg.eigvalsh(gram) > NEGLIGIBLE**2).all())


def count_parameters(sparse: Matrix, low_rank: Matrix, threshold: float) -> int:
    """How many real numbers describe a split: S's entries, and the tangent space of each block of L."""
    is_complex, skew = np.iscomplexobj(sparse), _is_skew(sparse, low_rank)
    support = np.abs(sparse) > threshold
    count = int((support if is_complex else np.triu(support)).sum())
    for block in components(np.abs(low_rank) > threshold):
        size = len(block)
        rank = int(np.linalg.matrix_rank(low_rank[np.ix_(block, block)], threshold * np.sqrt(size)))
        count += rank * (2 * size - rank) if is_complex else size * rank - rank * (rank + (1 if skew else -1)) // 2
    return count


def components(linked: Mask) -> list[Indices]:
    """The connected groups of a symmetric pattern, leaving out its empty rows."""
    # Each row takes the lowest label next to it until none changes. SciPy's checks alone take longer at these sizes.
    labels, reached = np.arange(len(linked)), linked | np.eye(len(linked), dtype=bool)
    while ((lowest := np.where(reached, labels, len(labels)).min(axis=1)) < labels).any():
        labels = lowest[lowest]
    return [np.flatnonzero(labels == label) for label in np.unique(labels[linked.any(axis=1)])]


def negligible(sparse: Matrix, low_rank: Matrix) -> float:
    """The size up to which an entry or singular value of either part is taken for zero."""
    if sparse.ndim != 2 or sparse.shape != low_rank.shape or sparse.shape != sparse.T.shape:
        raise InputError(f"S and L must be square and of one size, not {sparse.shape} and {low_rank.shape}.")
    return NEGLIGIBLE * float(np.hypot(np.linalg.norm(sparse), np.linalg.norm(low_rank)))


def _support_and_range(sparse: Matrix, low_rank: Matrix) -> tuple[Mask, Matrix]:
    threshold = negligible(sparse, low_rank)
    vectors, values, _ = np.linalg.svd(low_rank)
    return np.abs(sparse) > threshold, vectors[:, values > threshold]


def _is_skew(sparse: Matrix, low_rank: Matrix) -> bool:
    threshold = negligible(sparse, low_rank)
    return all(np.linalg.norm(part + part.T) <= threshold for part in (sparse, low_rank))
