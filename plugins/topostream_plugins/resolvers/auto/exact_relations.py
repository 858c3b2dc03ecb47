"""Edges at the channels that the spectrum leaves out because others determine them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from topostream import Edge, Node, Problem, RealArray, Topology
from topostream_plugins.resolvers.baselines.covariances import correlation

COPY = 1e-10
"""Two channels whose correlation is this near to 1 or -1 are one signal."""
RAW_COPY = 1e-6
"""The same for raw steps, which still hold the rounding of large values."""
MIN_WEIGHT = 0.005
"""A smaller weight in a mean is rounding."""
MEAN_TOLERANCE = 0.02
"""The weights of a mean add up to 1 within this, which allows a small leak to ground."""
COPY_CONFIDENCE = 0.5
"""A copy is a dead end that draws nothing, but which of the two signals is the dead end cannot be told."""


def distinct_channels(problem: Problem, raw_steps: RealArray | None = None) -> list[str]:
    """The spectrum's channels and those that are combinations of them, without copies and constants.

    ``raw_steps`` is the covariance before conditioning, which may remove all that tells two channels apart.
    """
    if problem.unreduced is None:
        return list(problem.spectrum.channels)
    names, spread = problem.unreduced.channels, np.diag(problem.unreduced.step_covariance())
    copies = {copy for copy, _ in _copies(problem, raw_steps)}
    return [name for name, varies in zip(names, spread > 0, strict=True) if varies and name not in copies]


def with_copies(found: Topology, problem: Problem) -> Topology:
    """``found``, with each copy that it lacks hanging from its original."""
    present = {node.id for node in found.nodes}
    copies = [(copy, original) for copy, original in _copies(problem) if copy not in present and original in present]
    edges = [Edge(original, copy, 1.0, confidence=COPY_CONFIDENCE) for copy, original in copies]
    return replace(found, nodes=(*found.nodes, *(Node(edge.target) for edge in edges)), edges=(*found.edges, *edges))


def with_noiseless_nodes(found: Topology, problem: Problem) -> Topology:
    """``found``, with a star in place of each clique whose weighted mean is a channel that was left out.

    A node with no noise of its own is such a mean of its neighbours, and without it they look linked. The weakest of
    those links may have been missed, so as many as a tree has will do.
    """
    for name, weights in _weighted_means(problem):
        clique = {frozenset(pair) for pair in combinations(weights, 2)}
        if len(clique & found.pairs) >= len(weights) - 1:
            sureness = [edge.confidence for edge in found.edges if edge.pair in clique and edge.confidence is not None]
            star = [Edge(end, name, weight, confidence=max(sureness, default=None)) for end, weight in weights.items()]
            others = [edge for edge in found.edges if edge.pair not in clique]
            found = replace(found, nodes=(*found.nodes, Node(name)), edges=(*others, *star))
    return found


def _copies(problem: Problem, raw_steps: RealArray | None = None) -> Iterator[tuple[str, str]]:
    """Each left-out copy and its original, which is in the spectrum if any of their like is."""
    if problem.unreduced is None:
        return
    names, used = problem.unreduced.channels, set(problem.spectrum.channels)
    alike = np.abs(correlation(problem.unreduced.step_covariance())) > 1 - COPY
    if raw_steps is not None:
        alike &= np.abs(correlation(raw_steps)) > 1 - RAW_COPY
    for k, name in enumerate(names):
        original = min(np.flatnonzero(alike[k]).tolist(), key=lambda j: names[j] not in used)
        if name not in used and original != k:
            yield name, names[original]


def _weighted_means(problem: Problem) -> Iterator[tuple[str, dict[str, float]]]:
    """Each left-out channel that is a mean of others, with their weights. Equal ones mark a computed average."""
    if problem.unreduced is None or problem.relative:
        return
    names: Sequence[str] = problem.unreduced.channels
    covariance, used = problem.unreduced.step_covariance(), problem.spectrum.channels
    kept = [names.index(name) for name in used]
    for name in (name for name in distinct_channels(problem) if name not in used):
        weights = np.linalg.solve(covariance[np.ix_(kept, kept)], covariance[kept, names.index(name)])
        ends = {end: float(weight) for end, weight in zip(used, weights, strict=True) if abs(weight) > MIN_WEIGHT}
        is_mean = abs(weights.sum() - 1) < MEAN_TOLERANCE and all(0 < weight < 1 for weight in ends.values())
        if is_mean and len(ends) > 1 and max(ends.values()) - min(ends.values()) > MIN_WEIGHT:
            yield name, ends
