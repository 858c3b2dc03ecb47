"""Finds each node's name a place that is clear of edges, nodes and other names."""

import numpy as np

from topostream.core.arrays import RealArray

_ANGLES = np.pi * (np.arange(16) / 8 - 0.5)
_HEADINGS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_PROBES_AN_EDGE = 20
_NODE_COST, _NAME_COST = 12, 40
"""In probes of an edge: hiding some of a line costs little, and hiding another name most."""


def place(nodes: RealArray, sizes: RealArray, edges: RealArray, clearance: float) -> RealArray:
    """Each name's centre, relative to its node. All lengths share one unit.

    Args:
        nodes: Shape (n, 2).
        sizes: Each name's width and height, shape (n, 2).
        edges: Each edge's ends, shape (m, 2, 2).
        clearance: How far a name keeps from the middle of a node.
    """
    along = np.linspace(0, 1, _PROBES_AN_EDGE)[:, None, None]
    probes = (edges[:, 0] * along + edges[:, 1] * (1 - along)).reshape(-1, 2)
    offsets = np.zeros_like(nodes)
    for k, (node, half) in enumerate(zip(nodes, sizes / 2, strict=True)):
        options = _HEADINGS * clearance + np.clip(1.5 * _HEADINGS, -1, 1) * half
        near = probes[(np.abs(probes - node) < 2 * (half + clearance)).all(axis=1)]
        cost = (
            _covered(node + options, near, half + 1)
            + _covered(node + options, near, half + clearance / 2) / 4
            + _NODE_COST * _covered(node + options, nodes, half + clearance / 2)
            + _NAME_COST * _covered(node + options, (nodes + offsets)[:k], half + sizes[:k] / 2)
        )
        offsets[k] = options[cost.argmin()]
    return offsets


def _covered(centres: RealArray, points: RealArray, reach: RealArray) -> RealArray:
    """How many of the points lie in a box around each centre."""
    return np.asarray((np.abs(centres[:, None] - points) < reach).all(axis=2).sum(axis=1), dtype=float)
