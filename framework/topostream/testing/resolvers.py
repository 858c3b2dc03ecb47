"""Checks for resolvers. None asks for one kind of coupling, or that spouses be told from neighbours."""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import get_args

import numpy as np

from topostream.core.arrays import RealArray
from topostream.core.topology import Direction, Topology
from topostream.plugin_api.problems import Problem
from topostream.plugin_api.registry import installed
from topostream.plugin_api.stages import Decomposer, Estimator, Resolver
from topostream.testing.check import require

NAMES = np.array(list("abcdefg"))
PARTS = ("abc", "de", "f", "g")
LINKS = ((0, 1), (1, 2), (3, 4))
ROWS = 12_000
COUPLINGS = ("fast", "lagged")


def gives_a_well_formed_graph(resolver: Resolver) -> None:
    """Edges join different known nodes, once, with strengths and p-values from 0 to 1; all of it is strict JSON."""
    for problem in _problems():
        found = resolver.resolve(problem)
        require(isinstance(found, Topology), f"It returned a {type(found).__name__}, not a Topology.")
        ids = [*problem.spectrum.channels, *found.hidden]
        require(len(set(ids)) == len(ids), f"A hidden node's id is taken: {found.hidden}.")
        require(len(found.pairs) == len(found.edges), "A pair of nodes has two edges.")
        for edge in found.edges:
            require(len(edge.pair & set(ids)) == 2, f"{edge} does not join two known nodes.")
            require(0 <= edge.strength <= 1 and 0 <= (edge.p_value or 0) <= 1, f"{edge} has a value outside 0 to 1.")
            require(edge.direction in get_args(Direction), f"{edge} has an unknown direction.")
        json.dumps(found.to_dict(), allow_nan=False)


def finds_plain_links(resolver: Resolver) -> None:
    """It finds strong links of at least one kind: fast and symmetric, or lagged and one-way."""
    true = {"".join(NAMES[[i, j]]) for i, j in LINKS}
    found = {kind: _pairs(resolver.resolve(_problem(_rows(kind)))) for kind in COUPLINGS}
    require(any(true <= set(pairs) for pairs in found.values()), f"The links are {sorted(true)}; it found {found}.")


def keeps_separate_parts_apart(resolver: Resolver) -> None:
    """No edge joins channels that are independent."""
    for problem in _problems():
        false = [
            p for p in _pairs(resolver.resolve(problem)) if "*" not in p and not any(set(p) <= set(s) for s in PARTS)
        ]
        require(not false, f"It links independent channels: {false}.")


def finds_nothing_in_noise(resolver: Resolver) -> None:
    """Independent channels give no edge and no hidden node."""
    found = resolver.resolve(_problem(_rows("none")))
    require(not (found.edges or found.hidden), f"It found the edges {_pairs(found)} and hidden nodes {found.hidden}.")


def ignores_units(resolver: Resolver) -> None:
    """Rescaling the channels changes no edge."""
    for kind in COUPLINGS:
        rescaled = _problem(_rows(kind) * np.logspace(-4, 5, len(NAMES)))
        _require_same(resolver.resolve(_problem(_rows(kind))), resolver.resolve(rescaled), "In other units")


def ignores_the_order_of_channels(resolver: Resolver) -> None:
    """Reordering the channels changes no edge."""
    for kind in COUPLINGS:
        reordered = _problem(_rows(kind), order=(4, 2, 6, 0, 3, 5, 1))
        _require_same(resolver.resolve(_problem(_rows(kind))), resolver.resolve(reordered), "In another order")


def repeats_itself(resolver: Resolver) -> None:
    """The same problem gives the same graph, also from its own last answer, and is left unchanged."""
    for problem in _problems():
        arrays = problem.spectrum.psd, problem.spectrum.inverse_psd, problem.spectrum.partial_coherency
        copies = [array.copy() for array in arrays]
        first = resolver.resolve(problem)
        require(all(map(np.array_equal, arrays, copies)), "It changed the spectrum, which others share.")
        require(resolver.resolve(problem).edges == first.edges, "The second answer differs from the first.")
        _require_same(first, resolver.resolve(replace(problem, previous=first)), "From its last answer")


@cache
def _rows(coupling: str) -> RealArray:
    """Samples of the network of `LINKS`."""
    n = len(NAMES)
    links = np.zeros((n, n))
    for source, target in LINKS:
        links[target, source] = 1
    both_ways = links + links.T
    instant = np.linalg.inv(np.eye(n) - 0.4 * both_ways) if coupling == "fast" else np.eye(n)
    lagged = 0.2 * np.eye(n) + (0.6 * links if coupling == "lagged" else 0)
    rows = np.random.default_rng(0).standard_normal((ROWS, n))
    for t in range(1, ROWS):
        rows[t] = instant @ (lagged @ rows[t - 1] + rows[t])
    return rows


def _problem(rows: RealArray, order: tuple[int, ...] = tuple(range(len(NAMES)))) -> Problem:
    """As the default estimator and decomposer pose it."""
    sums = installed().build(Estimator, None, {}).start(len(NAMES))
    sums.update(rows[:, order])
    spectrum = sums.spectrum(np.arange(len(NAMES)), NAMES[list(order)].tolist())
    return Problem(spectrum, installed().build(Decomposer, None, {}), alpha=0.001)


def _problems() -> Iterator[Problem]:
    return (_problem(_rows(kind)) for kind in COUPLINGS)


def _pairs(topology: Topology) -> list[str]:
    """Such as "ab", with * for any hidden node."""
    return sorted("".join(sorted("*" if node in topology.hidden else node for node in pair)) for pair in topology.pairs)


def _require_same(expected: Topology, found: Topology, circumstance: str) -> None:
    require(_pairs(found) == _pairs(expected), f"{circumstance} it found {_pairs(found)}, not {_pairs(expected)}.")


CHECKS = (
    gives_a_well_formed_graph,
    finds_plain_links,
    keeps_separate_parts_apart,
    finds_nothing_in_noise,
    ignores_units,
    ignores_the_order_of_channels,
    repeats_itself,
)
