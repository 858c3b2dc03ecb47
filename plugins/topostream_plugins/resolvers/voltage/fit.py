"""How well a grid model explains the bands: Whittle's likelihood, with an allowance for the model's own errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from topostream import ComplexArray, Mask, RealArray
from topostream_plugins.resolvers.voltage.bands import AngleBands, adjoint, difference_power
from topostream_plugins.resolvers.voltage.model import GridModel, relative_flow
from topostream_plugins.resolvers.voltage.tuning import TUNING


def flow_power(model: GridModel, bands: AngleBands) -> RealArray:
    """The power of the flows on each bus's lines, summed. Shape (bands, buses)."""
    differences = difference_power(bands.psd - np.diag(bands.sensor_noise)).clip(min=0)
    return np.asarray((differences * model.adjacency**2).sum(axis=2))


def error_allowance(model: GridModel, bands: AngleBands) -> ComplexArray:
    """The spectrum that the model's own errors could add.

    It is added to the data and to the model alike. So it biases nothing, but a mismatch below it counts for little.
    """
    n, differences = bands.n_buses, difference_power(bands.psd)
    sensors = TUNING.sensor_error * np.sort(differences, axis=2)[:, :, 1, None] * np.eye(n)
    common = TUNING.common_noise * np.einsum("fii->f", bands.psd).real[:, None, None] / n
    generating = np.minimum(model.response_spread / TUNING.generator_response, 1) ** 2
    errors = (TUNING.flow_error + TUNING.generator_flow_error * generating) * flow_power(model, bands)
    transfer = model.transfer
    return np.asarray(sensors + common + (transfer * errors[:, None, :]) @ adjoint(transfer))


@dataclass(frozen=True, eq=False)
class GridFit:
    """A model against the bands. Whitened quantities are in units of the model's own spectrum."""

    model: GridModel
    bands: AngleBands
    allowance: ComplexArray
    edge_penalty: float

    @cached_property
    def noise_size(self) -> RealArray:
        return np.exp(self.model.log_noise / 2)

    @cached_property
    def _signal(self) -> tuple[ComplexArray, ComplexArray]:
        """The angles' response to the shared noise, and their spectrum without the sensors' noise."""
        own = self.model.transfer * self.noise_size[:, None, :]
        shared = own @ self.model.loadings
        return shared, own @ adjoint(own) + shared[:, :, None] * shared[:, None, :].conj()

    @cached_property
    def _whitening(self) -> ComplexArray:
        from scipy.linalg.lapack import ztrtri

        spectrum = self._signal[1] + np.diag(self.bands.sensor_noise) + self.allowance
        return np.array([ztrtri(factor, lower=1)[0] for factor in np.linalg.cholesky(spectrum)])

    @cached_property
    def _half_whitened(self) -> ComplexArray:
        return np.asarray(self._whitening @ (self.bands.psd + self.allowance))

    @cached_property
    def residual(self) -> ComplexArray:
        """The whitened data less the identity."""
        return np.asarray(self._half_whitened @ adjoint(self._whitening) - np.eye(self.bands.n_buses))

    @cached_property
    def to_noise(self) -> ComplexArray:
        """The whitened response to each bus's noise, of shape (bands, buses, buses)."""
        return np.asarray(self._whitening @ self.model.transfer)

    @cached_property
    def with_angle(self) -> ComplexArray:
        """The whitened cross spectrum with each bus's angle, of the same shape."""
        return np.asarray(self._whitening @ self._signal[1])

    @cached_property
    def to_shared(self) -> ComplexArray:
        """The whitened response to the shared noise, of shape (bands, buses, 1)."""
        return np.asarray(self._whitening @ self._signal[0][:, :, None])

    @cached_property
    def response_units(self) -> RealArray:
        """The expected size of ``responses - 1``."""
        return np.asarray(relative_flow(self.bands) * self.model.response_spread)

    @cached_property
    def cost(self) -> float:
        """Minus the log posterior. Raises `LinAlgError` for a model that has no spectrum."""
        model, whitening = self.model, self._whitening
        log_determinant = -2 * np.log(np.einsum("fii->fi", whitening).real).sum(axis=1)
        trace = (self._half_whitened * whitening.conj()).sum(axis=(1, 2)).real
        surprises = (
            np.abs(model.responses - 1) / self.response_units,
            model.colour_deviations / model.colour_spread,
            model.log_levels / TUNING.level_spread,
            model.loadings / TUNING.loading_spread,
        )
        edges = np.log1p(model.weights / model.faint_weights(model.links)).sum()
        prior = sum((surprise**2).sum() for surprise in surprises) / 2 + self.edge_penalty * edges
        return float(self.bands.weights @ (log_determinant + trace) + prior)

    @cached_property
    def unloaded(self) -> Mask:
        """The buses with no more noise than the model's errors would give them."""
        weights = self.bands.weights / self.noise_size.mean(axis=1) ** 2
        loads, flows = weights @ self.noise_size**2, weights @ flow_power(self.model, self.bands)
        return np.asarray((loads < TUNING.faint_load * flows) & ~self.model.generators)

    def shared_noise_scores(self) -> RealArray:
        """For every pair of buses, by about how many standard errors their noises go together."""
        weights, to_noise = self.bands.weights, self.to_noise * self.noise_size[:, None, :]
        slope = np.tensordot(weights, (adjoint(to_noise) @ self.residual @ to_noise).real, axes=1)
        overlap = adjoint(to_noise) @ to_noise
        own = np.einsum("fii->fi", overlap).real
        information = np.tensordot(weights, own[:, :, None] * own[:, None, :] + (overlap**2).real, axes=1) / 2
        return np.asarray(slope / np.sqrt(information))

    @cached_property
    def misfit(self) -> float:
        """The divergence from the data for each bus and band, less the most that chance would give."""
        powers = 1 + np.linalg.eigvalsh(self.residual)
        divergence = (powers - 1 - np.log(powers.clip(min=np.finfo(float).tiny))).mean(axis=1)
        return float(np.mean(divergence - np.minimum(self.bands.n_buses / self.bands.averages, 1) / 2))

    def link_scores(self) -> RealArray:
        """For every pair of buses, about how many standard errors a new link would have."""
        weights, to_noise, with_angle = self.bands.weights, self.to_noise, self.with_angle
        pull = adjoint(with_angle) @ (self.residual @ to_noise)
        one_way = np.einsum("fii->fi", pull)[:, None, :] - pull * self.model.responses[:, None, :]
        slope = 2 * np.tensordot(weights, one_way.real, axes=1)
        return np.asarray(-(slope + slope.T) * self.weight_errors)

    @cached_property
    def weight_errors(self) -> RealArray:
        """For every pair of buses, about the standard error of their link's weight if all else were known."""
        to_noise, with_angle = self.to_noise, self.with_angle
        sizes = difference_power(adjoint(to_noise) @ to_noise) * difference_power(adjoint(with_angle) @ with_angle)
        information = 2 * np.tensordot(self.bands.weights, sizes, axes=1)
        return np.asarray(information.clip(min=np.finfo(float).tiny) ** -0.5)
