"""Algorithms 2 and 3: from an exact split to the links among observed nodes, and to the hidden nodes."""

from dataclasses import dataclass

import numpy as np

from topostream.core.arrays import Indices, Mask, Matrix
from topostream.theory.structure import components, negligible


@dataclass(frozen=True)
class Blanket:
    """The observed nodes that one hidden node touches, as indices."""

    neighbours: tuple[int, ...]
    """Its parents and children."""
    strict_spouses: tuple[int, ...] = ()
    """Those that only share a child with it."""

    @property
    def members(self) -> tuple[int, ...]:
        return tuple(sorted((*self.neighbours, *self.strict_spouses)))


def observed_links(sparse: Matrix, low_rank: Matrix, *, threshold: float | None = None) -> Mask:
    """Algorithm 2: the adjacency matrix of the observed nodes from Im S, or their moral graph from the complex S.

    Args:
        sparse: The sparse part, S.
        low_rank: The low-rank part, L.
        threshold: The paper's τ. By default it is a millionth of the size of the two parts.

    >>> link = np.array([[0, 0.4], [-0.4, 0]])
    >>> observed_links(link, 0 * link).tolist()
    [[False, True], [True, False]]
    """
    return _off_diagonal(sparse, negligible(sparse, low_rank) if threshold is None else threshold)


def hidden_blankets(sparse: Matrix, low_rank: Matrix, *, threshold: float | None = None) -> list[Blanket]:
    """Algorithm 3: one hidden node for each connected block of Im L, and which of its members it is linked to.

    A complex L gives the members but cannot tell strict spouses from neighbours.

    Args:
        sparse: The sparse part, S.
        low_rank: The low-rank part, L.
        threshold: As in `observed_links`.

    >>> from topostream.theory import Network, exact_split
    >>> weights = np.diag(np.linspace(0.35, 0.6, 12) * (-1) ** np.arange(12))
    >>> weights[:9, 11], weights[[2, 9, 10], [1, 0, 9]] = 0.5, 0.25
    >>> sparse, low_rank = exact_split(Network(weights, hidden=[11]))
    >>> hidden_blankets(sparse.imag, low_rank.imag)[0].neighbours
    (0, 1, 2, 3, 4, 5, 6, 7, 8)
    """
    threshold = negligible(sparse, low_rank) if threshold is None else threshold
    links, shared = _off_diagonal(sparse, threshold), _off_diagonal(low_rank, threshold)
    return [_wire(members, shared, links) for members in components(shared)]


def _wire(members: Indices, shared: Mask, links: Mask) -> Blanket:
    degrees = shared[members].sum(axis=1)
    core, fringe = members[degrees == degrees.max()], members[degrees < degrees.max()]
    # Im L is zero between two strict parents, and between two strict spouses, so each kind forms a group. Every
    # spouse is linked to a child. Asking that of the whole group spares a parent that happens to be linked to one.
    beside_core = links[np.ix_(fringe, core)].any(axis=1)
    alike = ~shared[np.ix_(fringe, fringe)]
    spouses = fringe[(beside_core | ~alike).all(axis=1)]
    return Blanket(tuple(np.setdiff1d(members, spouses).tolist()), tuple(spouses.tolist()))


def _off_diagonal(matrix: Matrix, threshold: float) -> Mask:
    upper = np.triu(np.abs(matrix) > threshold, 1)
    return np.asarray(upper | upper.T)
