"""A grid whose buses follow their neighbours: ``d_i θ_i − g_i(ω) Σ_j w_ij θ_j = e_i``, with ``d_i = Σ_j w_ij``.

The response g is 1 at a bus that only passes power on, and anything at a generator's. The noise e is the bus's
load, which may be none.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from topostream import ComplexArray, Indices, Mask, RealArray
from topostream_plugins.resolvers.voltage.bands import AngleBands, adjoint, difference_power
from topostream_plugins.resolvers.voltage.tuning import TUNING

NEAREST_AT_START = 2
START_RESPONSE = 0.3
"""Every bus starts with this much of a generator's response, and of the shared noise, so that either can grow."""
MIN_OWN_SHARE = 0.1
"""Of a bus's residual, what is taken as load at the start even if the sensors' noise would explain it all."""


@dataclass(frozen=True, eq=False)
class GridModel:
    """A grid's links, and each bus's response and noise. Arrays over bands have shape (bands, buses)."""

    links: Indices
    """Shape (links, 2), the lower bus first."""
    weights: RealArray
    responses: ComplexArray
    log_noise: RealArray
    loadings: RealArray
    """The part of each bus's noise that all buses share, relative to its own."""
    log_levels: RealArray
    log_colour: RealArray
    """``log_noise`` is expected to be a bus's level plus a band's colour."""
    response_spread: RealArray
    colour_spread: RealArray
    """How far each bus's response and noise are expected to stray. Both are learned from the fit."""

    @classmethod
    def initial(cls, bands: AngleBands) -> Self:
        """Each bus linked to those whose angles stay closest to its own."""
        from scipy.sparse.csgraph import minimum_spanning_tree

        n, floor = bands.n_buses, bands.sensor_noise + bands.sensor_noise[:, None]
        distance = np.exp(np.log(np.maximum(difference_power(bands.psd), floor)).mean(axis=0)) * (1 - np.eye(n))
        linked = minimum_spanning_tree(distance).toarray() > 0
        linked[np.arange(n)[:, None], np.argsort(distance, axis=1)[:, 1 : 1 + NEAREST_AT_START]] = True
        linked = np.triu(linked | linked.T, 1)
        weights = np.median(distance[linked]) / distance[linked]
        responses = np.tile(1 - START_RESPONSE * relative_flow(bands), n).astype(complex)
        shape = cls(
            np.argwhere(linked),
            weights,
            responses,
            log_noise=np.zeros(responses.shape),
            loadings=np.full(n, START_RESPONSE),
            log_levels=np.zeros(n),
            log_colour=np.zeros(len(responses)),
            response_spread=np.full(n, TUNING.generator_response),
            colour_spread=np.ones(n),
        )
        coupling = shape.coupling()
        residual = np.einsum("fii->fi", coupling @ bands.psd @ adjoint(coupling)).real
        log_noise = np.log(np.maximum(residual - np.abs(coupling) ** 2 @ bands.sensor_noise, MIN_OWN_SHARE * residual))
        colour = log_noise.mean(axis=1)
        return replace(shape, log_noise=log_noise, log_colour=colour, log_levels=log_noise.mean(axis=0) - colour.mean())

    @property
    def n_buses(self) -> int:
        return len(self.log_levels)

    @cached_property
    def adjacency(self) -> RealArray:
        matrix = np.zeros((self.n_buses, self.n_buses))
        matrix[self.links[:, 0], self.links[:, 1]] = self.weights
        return matrix + matrix.T

    @cached_property
    def degrees(self) -> RealArray:
        """Each bus's total weight."""
        return np.asarray(self.adjacency.sum(axis=1))

    @cached_property
    def transfer(self) -> ComplexArray:
        """From each bus's noise to the angles."""
        return np.asarray(np.linalg.inv(self.coupling()))

    @property
    def shares(self) -> RealArray:
        return link_shares(self.adjacency)

    @property
    def generators(self) -> Mask:
        """The buses that have dynamics of their own."""
        return self.response_spread > TUNING.generator_response / 2

    @property
    def inertial(self) -> Mask:
        """The generators that hold their angle against fast motion. A late sensor has a response too, but follows."""
        return np.asarray(self.generators & (np.abs(self.responses[-2:]).mean(axis=0) < TUNING.fast_response))

    @property
    def colour_deviations(self) -> RealArray:
        return np.asarray(self.log_noise - self.log_levels - self.log_colour[:, None])

    def coupling(self) -> ComplexArray:
        return np.asarray(np.diag(self.degrees) - self.responses[:, :, None] * self.adjacency)

    def faint_weights(self, links: Indices) -> RealArray:
        """For each of ``links``, the weight at which its penalty stops growing in proportion."""
        return np.asarray(TUNING.faint_share * np.sqrt(self.degrees[links].prod(axis=1)))


def link_shares(adjacency: RealArray) -> RealArray:
    """For each pair of buses, their link's weight over the total of its weaker end."""
    degrees = adjacency.sum(axis=1)
    return np.asarray(adjacency / np.minimum.outer(degrees, degrees))


def relative_flow(bands: AngleBands) -> RealArray:
    """For each band, about how large the differences between neighbours are against the angles. Shape (bands, 1).

    At low frequencies all angles move as one, so a tiny departure of the response from 1 makes a large flow.
    """
    nearest = np.sort(difference_power(bands.psd), axis=2)[:, :, 1]
    ratios = np.sqrt(nearest / np.einsum("fii->fi", bands.psd).real)
    return np.asarray(np.minimum(2 * np.median(ratios, axis=1, keepdims=True), 1))
