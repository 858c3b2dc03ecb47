"""Rooted trees as sets of clades.

A clade is the set of meters that one edge feeds. A tree over n meters is a boolean array of shape (edges, n): first
each meter's own edge, then one row for each junction but the root. Changing a tree is adding or removing rows.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from topostream import Indices, Mask, RealArray

ROOT = -1
NO_EDGE = -1


@dataclass(frozen=True)
class Move:
    """A small change of a tree: one junction's edge goes, one clade comes, or both."""

    removed: int
    """The row that goes, or `NO_EDGE`."""
    added: tuple[int, ...]
    """The rows whose meters together make the new clade; empty if none comes."""
    shifted: tuple[int, ...]
    """The rows that would hang on another junction afterwards."""
    around: tuple[int, ...]
    """The junctions that it rearranges. Moves that have none in common can be made together."""


def contained(outer: Mask, inner: Mask) -> Mask:
    """Whether each clade of ``outer`` (rows) holds all of each clade of ``inner`` (columns)."""
    return np.asarray(outer.astype(np.float32) @ inner.T.astype(np.float32) == inner.sum(axis=1))


def parents(clades: Mask) -> Indices:
    """The row of the junction that each row hangs on, or `ROOT`."""
    above = contained(clades, clades) & ~np.eye(len(clades), dtype=bool)
    sizes = np.where(above, clades.sum(axis=1)[:, None], clades.shape[1] + 1)
    return np.where(above.any(axis=0), sizes.argmin(axis=0), ROOT)


def children(parent: Indices) -> dict[int, list[int]]:
    """The rows that hang on each junction, `ROOT` included."""
    below: dict[int, list[int]] = {}
    for row, junction in enumerate(parent.tolist()):
        below.setdefault(junction, []).append(row)
    return below


def moves(clades: Mask) -> list[Move]:
    """Every way to merge two junctions, to split one, or to hang a branch on the next junction."""
    parent = parents(clades)
    below = children(parent)
    found = []
    for junction, rows in below.items():
        # Of a junction with four edges, either half may be taken for the new one.
        every = (*rows, junction) if len(rows) == 3 and junction != ROOT else None
        if len(rows) > 2:
            found += [Move(NO_EDGE, pair, every or pair, (junction,)) for pair in combinations(rows, 2)]
        if len(rows) > 3:
            up = () if junction == ROOT else (junction,)
            found += [Move(NO_EDGE, _without(rows, row), (row, *up), (junction,)) for row in rows]
        if junction == ROOT:
            continue
        around = (junction, int(parent[junction]))
        siblings = _without(below[around[1]], junction)
        fewer = min(rows, siblings, key=len)
        found.append(Move(junction, (), (junction, *fewer), around))
        if len(rows) > 2:
            found += [Move(junction, _without(rows, row), (row,), around) for row in rows]
        if len(siblings) > 1:
            found += [Move(junction, (junction, other), (other,), around) for other in siblings]
        found += [
            Move(junction, (*_without(rows, row), other), (row, other), around) for row in rows for other in siblings
        ]
    return found


def spanning_tree(distance: RealArray, root: int = 0) -> tuple[Indices, Indices]:
    """The minimum spanning tree, as each node's parent and an order in which parents come first (Prim's algorithm).

    Unlike SciPy's, it takes a distance of zero as a link, and an infinite one as the last resort.
    """
    count = len(distance)
    parent, nearest = np.full(count, root), np.nan_to_num(distance[root], nan=np.inf, posinf=np.inf)
    outside = np.arange(count) != root
    parent[root], order = ROOT, [root]
    for _ in range(count - 1):
        waiting = np.flatnonzero(outside)
        node = int(waiting[nearest[waiting].argmin()])
        order.append(node)
        outside[node] = False
        closer = outside & (distance[node] < nearest)
        parent[closer], nearest[closer] = node, distance[node, closer]
    return parent, np.array(order)


def descendants(parent: Indices, order: Indices) -> Mask:
    """For each node of a tree, itself and all below it."""
    below = np.eye(len(parent), dtype=bool)
    for node in order[:0:-1]:
        below[parent[node]] |= below[node]
    return below


def from_spanning_tree(distance: RealArray, root: int) -> Mask:
    """A tree to start from, in which each inner meter of the spanning tree has a junction of its own."""
    below = descendants(*spanning_tree(distance, root))
    sizes = below.sum(axis=1)
    return np.vstack([np.eye(len(below), dtype=bool), below[(sizes > 1) & (sizes < len(below))]])


def from_clusters(likeness: RealArray) -> Mask:
    """A tree to start from, made by joining the meters that are most alike on average."""
    rows = [*np.eye(len(likeness), dtype=bool)]
    for one, other, *_ in linkage(squareform(1 - likeness, checks=False).clip(0), "average")[:-1]:
        rows.append(rows[int(one)] | rows[int(other)])
    return np.array(rows)


def _without(rows: list[int], row: int) -> tuple[int, ...]:
    return tuple(other for other in rows if other != row)
