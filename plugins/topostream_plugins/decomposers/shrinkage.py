"""The proximal steps of the two norms."""

import numpy as np
from scipy.linalg.lapack import dgehrd, dorghr, dstev, dsyevd, zheevd

from topostream import Matrix, RealArray


def shrink_singular_values(matrix: Matrix, amount: float, parity: int) -> Matrix:
    """The step of the nuclear norm. The adjoint of the result is exactly ``parity`` times itself."""
    half: Matrix
    if parity > 0:
        # The Gram matrix's eigenvectors take half the time of an SVD, and are as exact for the large singular values.
        eigen = zheevd if matrix.dtype.kind == "c" else dsyevd
        squares, vectors, _ = eigen(matrix.conj().T @ matrix, overwrite_a=True)
        half = _shrunk(matrix, squares, vectors, amount) / 2
        return np.add(half, half.conj().T)
    half = _shrunk(matrix, *_skew_singular_vectors(matrix), amount)
    return np.subtract(half, half.T)


def _skew_singular_vectors(matrix: Matrix) -> tuple[RealArray, Matrix]:
    """The squared singular values of a skew matrix, rising, and a vector for each. They come in pairs; this gives one.

    In a basis that makes the matrix tridiagonal, it maps odd vectors to even ones and back. The odd ones' Gram matrix
    is of half the size, and tridiagonal too.
    """
    reflectors, factors, _ = dgehrd(matrix)
    below = np.zeros(len(matrix))
    below[:-1] = reflectors.diagonal(-1)
    even, odd = below[:-1:2], below[1::2]
    # LAPACK's wrapper wants an entry beside the diagonal even where there is none.
    squares, vectors, _ = dstev(even * even + odd * odd, -odd[:-1] * even[1:] if len(odd) > 1 else odd)
    return squares, dorghr(reflectors, factors, overwrite_a=True)[0][:, 1::2].dot(vectors)


def _shrunk(matrix: Matrix, squares: RealArray, vectors: Matrix, amount: float) -> Matrix:
    """The matrix's part along ``vectors``, with each singular value lowered by ``amount``."""
    first = squares.searchsorted(amount * amount, side="right")
    kept = vectors[:, first:]
    return np.asarray(matrix.dot(kept * (1 - amount / np.sqrt(squares[first:]))).dot(kept.conj().T))


def clip_entries(matrix: Matrix, level: float) -> Matrix:
    """Cap each entry's magnitude. What is cut off is the step of the ℓ₁ norm."""
    if matrix.dtype.kind == "c":
        return np.asarray(matrix * (level / np.maximum(np.abs(matrix), level)))
    return np.minimum(np.maximum(matrix, -level), level)


def level_with_slack(sizes: RealArray, amount: float, slack: float) -> float:
    """Where to clip entries of these sizes, when noise of norm ``slack`` may take a part of them at no cost.

    It is the root of ``(1 - amount / level) * ‖min(sizes, level)‖ = slack``, which needs ``‖sizes‖ > slack``.
    """
    from scipy.optimize import brentq

    def excess(level: float) -> float:
        return (1 - amount / level) * float(np.linalg.norm(np.minimum(sizes, level))) - slack

    largest = max(float(sizes.max()), amount)
    if excess(largest) <= 0:
        return amount / (1 - slack / float(np.linalg.norm(sizes)))
    return float(brentq(excess, amount, largest, xtol=1e-15))
