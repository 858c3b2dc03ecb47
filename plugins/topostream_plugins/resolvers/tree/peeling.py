"""Learns a tree of any size by fitting a few dozen meters at a time, from the far ends inwards.

Seen from outside, a finished branch is like one meter with a large load. So one of its meters stands for it in later
fits, and the work grows in proportion to the meters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from topostream import Indices, RealArray
from topostream_plugins.resolvers.tree.branches import Subtree, branches_of
from topostream_plugins.resolvers.tree.clades import descendants, from_clusters, from_spanning_tree, spanning_tree
from topostream_plugins.resolvers.tree.models import PairModel
from topostream_plugins.resolvers.tree.search import search

AT_ONCE = 56
"""The most meters in one fit, whose work grows with their cube."""
CORE, CONTEXT = 22, 7
"""Of more, this many are fitted at a time, with this many of their neighbours to show where the rest lies."""
GOOD_FIT = 0.15
"""In standard errors of a pair: a misfit below this leaves nothing for a second search to gain."""


@dataclass(frozen=True)
class TreeData:
    """What the learning of a tree needs to know of the meters."""

    model: Callable[[Indices], PairModel]
    """Gives the model of some of them."""
    distance: RealArray
    """Any measure that is small between neighbours."""
    depth: RealArray
    """Any measure that is small near the root."""
    penalty: float
    """The χ² that a junction must explain."""
    report: Callable[[int], None] = lambda meters: None
    """Told how many more meters have been placed."""
    likeness: Callable[[Indices], RealArray] | None = None
    """Gives correlations among some meters that grow with what their paths share, for a second start."""


def learn_tree(data: TreeData, meters: Sequence[int], *, anchor: int | None = None) -> Subtree:
    """The tree of ``meters``. An ``anchor`` is one more, beyond the root, which shows where that is."""
    active = np.array([*meters] if anchor is None else [*meters, anchor])
    root = int(active[data.depth[active].argmin()]) if anchor is None else anchor
    finished: dict[int, Subtree] = {}
    followers: dict[int, list[Subtree]] = {}
    while len(active) > (AT_ONCE if len(meters) <= AT_ONCE else CORE + 2 * CONTEXT):
        core, context = _window(data.distance, active, root)
        top = _fitted(data, np.r_[context, core], context[0])
        done = _finish(top, data.distance[context[0]], set(core.tolist()), finished, followers)
        active = active[~np.isin(active, done)]
        data.report(len(done))
    top = _fitted(data, active, root, anchored=anchor is not None, twice=True)
    _graft(top, finished, followers)
    data.report(len(active))
    top.children = [child for child in top.children if anchor is None or child.meter != anchor]
    return top.children[0] if len(top.children) == 1 else top


def _fitted(data: TreeData, meters: Indices, root: int, *, anchored: bool = False, twice: bool = False) -> Subtree:
    """With ``twice``, a tree that fits badly is searched again from another start, which may have a better root."""
    model, first = data.model(meters), meters.tolist().index(root)
    start = from_spanning_tree(data.distance[np.ix_(meters, meters)], first)
    found = search(model, start, data.penalty, anchor=first if anchored else None)
    if twice and not anchored and data.likeness and found.misfit > GOOD_FIT:
        second = search(model, from_clusters(data.likeness(meters)), data.penalty)
        found = min(found, second, key=lambda each: each.misfit)
    return branches_of(model, found, meters.tolist())


def _window(distance: RealArray, active: Indices, root: int) -> tuple[Indices, Indices]:
    """Whole branches of the spanning tree that meet at one meter, and their neighbours, the one above them first."""
    among = distance[np.ix_(active, active)]
    parent, order = spanning_tree(among, active.tolist().index(root))
    below = descendants(parent, order)
    sizes = below.sum(axis=1)
    fork = int(np.where(sizes > CORE, sizes, len(active) + 1).argmin())
    limbs = np.flatnonzero(parent == fork)
    limbs = limbs[np.argsort(-sizes[limbs], kind="stable")]
    core = below[limbs[np.cumsum(sizes[limbs]) <= CORE]].any(axis=0)
    gap = np.where(core, np.inf, among[core].min(axis=0))
    gap[fork] = -np.inf
    others = np.flatnonzero(~core)
    return active[core], active[others[np.argsort(gap[others], kind="stable")[:CONTEXT]]]


def _finish(
    top: Subtree, height: RealArray, core: set[int], finished: dict[int, Subtree], followers: dict[int, list[Subtree]]
) -> list[int]:
    """Set aside the largest branches that hold only meters of the core. Returns the meters that are done with."""
    done: list[int] = []
    waiting = [top]
    while waiting:
        for child in waiting.pop().children:
            if not core.issuperset(meters := child.meters):
                waiting.append(child)
            elif child.children:
                _graft(child, finished, followers)
                finished[speaker := min(meters, key=height.__getitem__)] = child
                done += [meter for meter in meters if meter != speaker]
    return done or _thin_out(top, core, finished, followers)


def _thin_out(
    top: Subtree, core: set[int], finished: dict[int, Subtree], followers: dict[int, list[Subtree]]
) -> list[int]:
    """Where no branch is complete, as in a block of flats, meters follow another that is at the same junction."""
    done = []
    for junction in [branch for branch in top.walk() if branch.children]:
        leaves = sorted(
            (child for child in junction.children if not child.children), key=lambda leaf: leaf.meter in core
        )
        for leaf in leaves[1:]:
            if leaf.meter in core:
                done.append((leaves[0].meters[0], leaf))
    if not done:
        # Each has a junction to itself. Its place among the others is lost, and its confidence says so.
        leaves = [branch for branch in top.walk() if not branch.children]
        last = max(number for number, leaf in enumerate(leaves) if leaf.meter in core)
        done = [(leaves[last - 1].meters[0], replace(leaves[last], confidence=0.0))]
    for leader, leaf in done:
        _graft(holder := Subtree(children=[leaf]), finished, followers)
        followers.setdefault(leader, []).extend(holder.children)
    return [leaf.meters[0] for _, leaf in done]


def _graft(top: Subtree, finished: dict[int, Subtree], followers: dict[int, list[Subtree]]) -> None:
    """Put back what the meters below ``top`` stand for."""
    for junction in [branch for branch in top.walk() if branch.children]:
        for number, leaf in enumerate(list(junction.children)):
            if leaf.meter is None:
                continue
            junction.children += followers.pop(leaf.meter, [])
            if whole := finished.pop(leaf.meter, None):
                junction.children[number] = replace(whole, confidence=min(leaf.confidence, whole.distinct))
