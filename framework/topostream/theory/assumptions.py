"""Whether a model meets the paper's Assumptions 1 to 5."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from topostream.core.arrays import ComplexArray, Mask
from topostream.theory.network import Network
from topostream.theory.spectra import PAPER_FREQUENCY

MIN_HOPS = 5
REAL_WITHIN = 1e-9
"""The sine of a phase below which it counts as 0 or π."""


def check_assumptions(network: Network, frequency: float = PAPER_FREQUENCY) -> dict[int, list[str]]:
    """For each assumption that fails, by its number, sentences that name the nodes. Empty if all five hold.

    Args:
        network: A known model.
        frequency: In radians a sample. Assumptions 3 and 4 concern phases, and are checked there.

    >>> from topostream.theory import Network
    >>> network = Network([[0.5, 0], [0.4, 0.5]])
    >>> check_assumptions(network)
    {}
    """
    response = network.response(frequency)
    # The paper's H has no diagonal: a node's own memory filters everything that enters it.
    phases = np.sign(response * (1 - response.diagonal().conj())[:, None])
    checks = (
        _too_few_neighbours(network),
        _too_close(network),
        _real_links(network, phases),
        _unequal_phases(network, phases),
        _lone_spouses(network),
    )
    return {number: faults for number, faults in enumerate(map(list, checks), start=1) if faults}


def _too_few_neighbours(network: Network) -> Iterator[str]:
    links, seen = network.links, network.observed
    for node in network.hidden:
        if not links[seen, node].any():
            yield f"Hidden node {network.names[node]} has no observed child."
        elif (links[seen, node] | links[node, seen]).sum() < 2:
            yield f"Hidden node {network.names[node]} has only one observed neighbour."


def _too_close(network: Network) -> Iterator[str]:
    from scipy.sparse.csgraph import shortest_path

    hops = shortest_path(network.links, directed=False, unweighted=True)
    for one, other in combinations(network.hidden, 2):
        if hops[one, other] < MIN_HOPS:
            yield (
                f"Hidden nodes {network.names[one]} and {network.names[other]} are at distance "
                f"{hops[one, other]:.0f}; they need {MIN_HOPS} hops or more."
            )


def _real_links(network: Network, phases: ComplexArray) -> Iterator[str]:
    for to, origin in np.argwhere(network.links & (np.abs(phases.imag) < REAL_WITHIN)):
        yield f"The link from {network.names[origin]} to {network.names[to]} has no imaginary part."


def _unequal_phases(network: Network, phases: ComplexArray) -> Iterator[str]:
    for node, parents in enumerate(network.links):
        # Opposite signs do no harm: the product of the two links is still real.
        if (np.abs(np.outer(phases[node, parents], phases[node, parents].conj()).imag) > REAL_WITHIN).any():
            yield f"The links into {network.names[node]} from {_listed(network, parents)} differ in phase."


def _lone_spouses(network: Network) -> Iterator[str]:
    links = network.links
    for node in network.hidden:
        strict = links[links[:, node]].any(axis=0) & ~links[node] & ~links[:, node]
        strict[node] = False
        if strict.sum() == 1:
            yield f"Hidden node {network.names[node]} has just one strict spouse, {_listed(network, strict)}."


def _listed(network: Network, chosen: Mask) -> str:
    return ", ".join(network.names[node] for node in np.flatnonzero(chosen))
