"""The exact spectrum of a model, and the true sparse and low-rank parts of its inverse."""

import math

import numpy as np
from numpy.typing import ArrayLike

from topostream.core.arrays import ComplexArray
from topostream.core.errors import InputError
from topostream.core.spectrum import Spectrum
from topostream.theory.network import Network

PAPER_FREQUENCY = 3 * math.pi / 8
WORST_CONDITION = 1e14


def exact_spectrum(network: Network, frequencies: ArrayLike = PAPER_FREQUENCY) -> Spectrum:
    """The PSD of the observed nodes (the paper's Φ_oo) at one frequency or several, in radians a sample.

    Args:
        network: A known model.
        frequencies: One, or several in ascending order.

    >>> from topostream.theory import Network
    >>> network = Network([[0.5, 0], [0.4, 0.5]])
    >>> exact_spectrum(network, [0.5, 1.0, 1.5]).psd.shape
    (3, 2, 2)
    """
    grid = np.atleast_1d(np.asarray(frequencies, dtype=float))
    transfer = np.linalg.inv(whitening(network, grid))[:, network.observed]
    psd = transfer @ transfer.conj().swapaxes(1, 2)
    return Spectrum(network.channels, grid, psd, samples=math.inf, averages=math.inf)


def exact_split(network: Network, frequency: float = PAPER_FREQUENCY) -> tuple[ComplexArray, ComplexArray]:
    """The paper's S and L, whose sum is the inverse PSD of the observed nodes. L is what the hidden ones add.

    Args:
        network: A known model.
        frequency: In radians a sample.

    >>> from topostream.theory import Network
    >>> network = Network([[0.5, 0], [0.4, 0.5]])
    >>> sparse, low_rank = exact_split(network)
    >>> bool(low_rank.any())
    False
    """
    filters, seen, unseen = whitening(network, frequency), network.observed, network.hidden
    among_observed, into_hidden = filters[np.ix_(seen, seen)], filters[np.ix_(unseen, seen)]
    whole = filters.conj().T @ filters
    coupling = whole[np.ix_(unseen, seen)]
    marginalised = coupling.conj().T @ np.linalg.solve(whole[np.ix_(unseen, unseen)], coupling)
    return among_observed.conj().T @ among_observed, into_hidden.conj().T @ into_hidden - marginalised


def whitening(network: Network, frequencies: ArrayLike) -> ComplexArray:
    """The filter that turns all the nodes into white noise of variance 1, with shape (*frequencies, nodes, nodes)."""
    if not np.isfinite(frequencies).all():
        raise InputError("The frequencies must be finite, in radians a sample.")
    filters = np.eye(len(network.names)) - network.response(frequencies)
    if (np.linalg.cond(filters) > WORST_CONDITION).any():
        raise InputError("The model has a pole at this frequency, so its PSD is infinite; damp it or choose another.")
    return np.asarray(filters / np.sqrt(network.noise)[:, None])
