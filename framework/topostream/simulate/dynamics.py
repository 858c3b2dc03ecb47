"""Steps a network's equations forward in time."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from topostream.core.arrays import RealArray
from topostream.core.errors import InputError
from topostream.theory import Network

DENSE_UP_TO_NODES = 120
"""Below this, the overhead of a sparse product outweighs the zeros that it skips."""


@dataclass(frozen=True, eq=False)
class Equations:
    """``sum over k of terms[k] @ x(t - k) = drive(t)``: a `Network` with everything but the noise on the left."""

    terms: RealArray

    @classmethod
    def of(cls, network: Network) -> "Equations":
        terms = -network.weights
        np.fill_diagonal(terms[0], 1)
        return cls(terms)

    def without(self, first: int, second: int, *, conserving: bool) -> "Equations":
        """With a link open. If it carried a flow ``w * (x_j - x_i)``, its share of the own term goes with it."""
        terms = self.terms.copy()
        for node, other in (first, second), (second, first):
            if conserving:
                terms[:, node, node] += terms[:, node, other]
            terms[:, node, other] = 0
        return Equations(terms)

    def network(self, original: Network) -> Network:
        """The same equations and noise, solved for each node's present value."""
        pivot = self.terms[0].diagonal()
        weights = -self.terms / pivot[:, None]
        np.fill_diagonal(weights[0], 0)
        return Network(weights, noise=original.noise / pivot**2, hidden=original.hidden, names=original.names)


class Stepper:
    """Equations factorised once, to be run many times."""

    def __init__(self, equations: Equations) -> None:
        present, *past = equations.terms
        try:
            self._present = splu(sparse.csc_array(present))
        except RuntimeError:
            raise InputError("The same-instant coupling has no unique solution; weaken weights[0].") from None
        # Oldest lag first, as the rows lie in memory.
        self._past = -np.hstack([np.empty((len(present), 0)), *reversed(past)])
        self._dense = len(present) <= DENSE_UP_TO_NODES
        self._past = self._present.solve(self._past) if self._dense else sparse.csr_array(self._past)

    def run(self, recent: RealArray, drive: RealArray) -> RealArray:
        """``recent``, which has one row for each lag, followed by one new row for each row of ``drive``."""
        lags = len(recent)
        rows = np.concatenate([recent, self._present.solve(drive.T).T if self._dense else drive])
        rows = np.ascontiguousarray(rows)
        for t in range(lags, len(rows)):
            rows[t] += self._past @ rows[t - lags : t].ravel()
            if not self._dense:
                rows[t] = self._present.solve(rows[t])
        return rows
