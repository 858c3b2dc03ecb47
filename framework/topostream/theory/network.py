"""A known model of a network: what the theory reasons about and the simulator runs."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from topostream.core.arrays import ComplexArray, Indices, Mask, RealArray
from topostream.core.errors import InputError
from topostream.core.topology import Direction, Edge, Node, Topology


class Network:
    """The model ``x(t) = sum over k of weights[k] @ x(t - k) + e(t)``, with independent white noise. Read-only.

    Args:
        weights: Shape (lag, to, from). ``weights[0]`` is same-instant coupling and has a zero diagonal; the other
            diagonals are each node's own memory. One matrix of shape (to, from) is taken as lag 1.
        noise: The variance of ``e``, for all nodes or for each.
        hidden: The indices of the nodes that are not recorded.
        names: One for each node. By default, its index.

    >>> Network([[0.5, 0], [0.4, 0.5]], names=["pump", "tank"]).weights.shape
    (2, 2, 2)
    """

    def __init__(
        self,
        weights: ArrayLike,
        *,
        noise: ArrayLike = 1.0,
        hidden: Iterable[int] = (),
        names: Sequence[str] | None = None,
    ) -> None:
        self.weights: RealArray = _checked_weights(np.array(weights, dtype=float))
        size = self.weights.shape[1]
        variances = np.array(noise, dtype=float)
        if variances.shape not in {(), (size,)} or not np.all(np.isfinite(variances) & (variances > 0)):
            raise InputError(f"The noise must be one positive variance, or one for each of the {size} nodes.")
        self.noise: RealArray = np.full(size, variances)
        self.hidden: Indices = np.unique(np.fromiter(hidden, dtype=np.intp))
        self.observed: Indices = np.setdiff1d(np.arange(size), self.hidden)
        if len(self.hidden) + len(self.observed) != size or not len(self.observed):
            raise InputError(f"Hidden nodes must be indices from 0 to {size - 1}, and one node must stay observed.")
        self.names = tuple(map(str, range(size)) if names is None else names)
        if len(self.names) != size or len(set(self.names)) != size:
            raise InputError(f"Give {size} different names, one for each node.")

    @property
    def channels(self) -> tuple[str, ...]:
        """The names of the observed nodes."""
        return tuple(self.names[node] for node in self.observed)

    @property
    def links(self) -> Mask:
        """``links[to, from]``: whether one node drives another, at any lag."""
        return np.asarray(self.weights.any(axis=0) & ~np.eye(len(self.names), dtype=bool))

    def response(self, frequencies: ArrayLike) -> ComplexArray:
        """The sum of ``weights[k] * exp(-1j * k * frequency)``, with shape (*frequencies, to, from)."""
        delays = np.exp(-1j * np.multiply.outer(np.asarray(frequencies, dtype=float), np.arange(len(self.weights))))
        return np.tensordot(delays, self.weights, axes=1)

    def topology(self) -> Topology:
        """The true graph, observed nodes first. An edge's strength is its largest weight, capped at 1."""
        links, size = self.links, np.abs(self.weights).max(axis=0)
        edges = []
        for i, j in np.argwhere(np.triu(links | links.T)):
            direction: Direction = "both" if links[i, j] and links[j, i] else "forward" if links[j, i] else "backward"
            strength = min(float(max(size[i, j], size[j, i])), 1.0)
            edges.append(Edge(self.names[i], self.names[j], strength, direction=direction))
        nodes = [Node(name) for name in self.channels] + [Node(self.names[node], hidden=True) for node in self.hidden]
        return Topology(tuple(nodes), tuple(edges))


def _checked_weights(weights: RealArray) -> RealArray:
    if weights.ndim not in {2, 3} or weights.shape[-1] != weights.shape[-2] or not weights.size:
        raise InputError(f"The weights must have shape (lag, to, from) or (to, from), not {weights.shape}.")
    if not np.isfinite(weights).all():
        raise InputError("The weights hold NaN or infinity; make them finite.")
    if weights.ndim == 2:
        return np.array([np.zeros_like(weights), weights])
    if weights[0].diagonal().any():
        raise InputError("weights[0] is same-instant coupling and needs a zero diagonal; lag 1 goes in weights[1].")
    return weights
