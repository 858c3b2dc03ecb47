"""One step of Fisher scoring on a grid model, with the links' weights kept non-negative.

A bus's noise and response in one band meet only that band's data, so each band's are eliminated by themselves.
That leaves a small problem in the weights, the loadings and the levels.
"""

from dataclasses import dataclass, replace

import numpy as np

from topostream import Indices, RealArray
from topostream_plugins.resolvers.voltage.bands import adjoint
from topostream_plugins.resolvers.voltage.fit import GridFit
from topostream_plugins.resolvers.voltage.model import GridModel
from topostream_plugins.resolvers.voltage.tuning import TUNING

MAX_LOG_STEP = 2.0
MAX_SPREAD_STEP = 3.0
"""The factor by which a learned spread may change in one step."""
ROUNDING = 1e-4
"""The information is summed in single precision, so its diagonal is raised by this share."""
WEIGHT_RIDGE = 2.0
WEIGHT_DAMPING = 100.0
"""Curvatures for a step as large as a bus's total weight: what is always there, and what damping of 1 adds."""
SCALE_PIN = 10.0
"""All weights and noises could grow together unseen, so the mean of the log degrees is held still."""


@dataclass(frozen=True, eq=False)
class _BandStep:
    """A band's own step, once the shared step is known: noise, then the responses' real and imaginary parts."""

    inverse_factor: RealArray
    coupling: RealArray
    slope: RealArray
    prior_precision: RealArray

    def given(self, shared: RealArray) -> RealArray:
        return np.asarray(-self.inverse_factor.T @ (self.slope + self.coupling @ shared))

    @property
    def determined(self) -> RealArray:
        """For each parameter, the share of its precision that the data give."""
        return np.asarray(1 - self.prior_precision * (self.inverse_factor**2).sum(axis=0))


class ScoringStep:
    """The step from ``fit`` in which ``links`` may have weight. Raises `LinAlgError` if there is none."""

    def __init__(self, fit: GridFit, links: Indices, damping: float) -> None:
        self._fit, self._links = fit, links
        self._weights = fit.model.adjacency[links[:, 0], links[:, 1]]
        size = len(links) + 2 * fit.model.n_buses
        self._curvature, self._slope = np.zeros((size, size)), np.zeros(size)
        self._bands = [self._eliminated(band, damping) for band in range(len(fit.bands.weights))]
        self._add_priors(damping)
        self._shared = _bounded_step(self._curvature, self._slope, self._weights)
        self._own = np.array([band.given(self._shared) for band in self._bands])

    def taken(self, length: float) -> GridModel | None:
        """The model after this share of the step, or None if that leaves a bus without a link."""
        model, n_links, n = self._fit.model, len(self._links), self._fit.model.n_buses
        shared, own = length * self._shared, length * self._own
        weights = self._weights + shared[:n_links]
        growth = np.bincount(self._links.ravel(), np.repeat(weights, 2), n) / model.degrees
        if growth.min() <= ROUNDING:
            return None

        def log_step(step: RealArray) -> RealArray:
            # Noise scales with the square of its bus's weights, and the step knows that to first order only.
            return np.asarray(np.clip(step - 2 * (growth - 1), -MAX_LOG_STEP, MAX_LOG_STEP) + 2 * np.log(growth))

        return replace(
            model,
            links=self._links[weights > 0],
            weights=weights[weights > 0],
            loadings=model.loadings + shared[n_links:-n],
            log_levels=model.log_levels + log_step(shared[-n:]),
            log_noise=model.log_noise + log_step(own[:, :n]),
            responses=model.responses + own[:, n : 2 * n] + 1j * own[:, 2 * n :],
        )

    def with_learned_spreads(self, model: GridModel) -> GridModel:
        """``model`` with the spreads and the colour that its own values suggest, by MacKay's evidence update."""
        n, before = model.n_buses, self._fit.model.response_spread
        determined = np.sum([band.determined for band in self._bands], axis=0).reshape(3, n)
        departures = (np.abs(model.responses - 1) / self._fit.response_units * before) ** 2
        responses = np.sqrt(departures.sum(axis=0) / (determined[1] + determined[2] + ROUNDING))
        responses = responses.clip(before / MAX_SPREAD_STEP, before * MAX_SPREAD_STEP).clip(*TUNING.response_limits)
        shift = np.average(model.colour_deviations, axis=1, weights=model.colour_spread**-2)
        strays = ((model.colour_deviations - shift[:, None]) ** 2).sum(axis=0)
        colours = np.sqrt((strays + TUNING.colour_spread**2) / (determined[0] + 1)).clip(*TUNING.colour_limits)
        return replace(model, response_spread=responses, log_colour=model.log_colour + shift, colour_spread=colours)

    def _eliminated(self, band: int, damping: float) -> _BandStep:
        """Add a band's evidence on the shared parameters, with its own parameters free to follow."""
        from scipy.linalg.lapack import dtrtri

        fit, model, n = self._fit, self._fit.model, self._fit.model.n_buses
        information, slope = _information(fit, band, self._links)
        k, buses = len(self._links) + n, np.arange(n)
        levels, colour_precision = k + buses, model.colour_spread**-2
        precision = np.concatenate([colour_precision, np.tile(fit.response_units[band] ** -2, 2)])
        strays = model.colour_deviations[band]
        departures = np.concatenate([strays, model.responses[band].real - 1, model.responses[band].imag])
        own = information[k:, k:]
        own = own + np.diag(precision + (damping + ROUNDING) * own.diagonal())
        coupling = np.hstack([information[k:, :k], np.zeros((3 * n, n))])
        coupling[buses, levels] = -colour_precision
        inverse_factor = dtrtri(np.linalg.cholesky(own), lower=1)[0]
        coupling, own_slope = inverse_factor @ coupling, inverse_factor @ (slope[k:] + precision * departures)
        self._curvature[:k, :k] += information[:k, :k] + np.diag(ROUNDING / 10 * information.diagonal()[:k])
        self._curvature[levels, levels] += colour_precision
        self._curvature -= coupling.T @ coupling
        self._slope += np.concatenate([slope[:k], -colour_precision * strays]) - coupling.T @ own_slope
        return _BandStep(inverse_factor, coupling, own_slope, precision)

    def _add_priors(self, damping: float) -> None:
        model, links, n = self._fit.model, self._links, self._fit.model.n_buses
        precision = np.repeat([TUNING.loading_spread**-2, TUNING.level_spread**-2], n)
        penalty = self._fit.edge_penalty / (self._weights + model.faint_weights(links))
        # A heavier link also makes the other links of its buses fainter.
        relief = np.bincount(links.ravel(), np.repeat(penalty * self._weights, 2), n) / model.degrees / 2
        values = np.concatenate([model.loadings, model.log_levels])
        self._slope += np.concatenate([penalty - relief[links].sum(axis=1), precision * values])
        ridge = (WEIGHT_RIDGE + WEIGHT_DAMPING * damping) / model.degrees[links].min(axis=1) ** 2
        self._curvature += np.diag(np.concatenate([ridge, precision]))
        scale = SCALE_PIN * (1 / model.degrees[links]).sum(axis=1)
        self._curvature[: len(links), : len(links)] += np.outer(scale, scale)


def _information(fit: GridFit, band: int, links: Indices) -> tuple[RealArray, RealArray]:
    """A band's Fisher information and slope: for weights, loadings, log noise, and the responses' two parts.

    Each parameter changes the whitened spectrum by ``p r* + r p*``, where p is the response to one bus's noise.
    A link has one such term for each end.
    """
    model, n_links, n = fit.model, len(links), fit.model.n_buses
    to_noise, with_angle, size = fit.to_noise[band], fit.with_angle[band], fit.noise_size[band]
    near, far = links.T.ravel(), links[:, ::-1].T.ravel()
    bus, shared = np.concatenate([near, np.tile(np.arange(n), 3)]), fit.to_shared[band] * size
    terms = np.hstack(
        [
            with_angle[:, far] * model.responses[band, near].conj() - with_angle[:, near],
            shared,
            (to_noise * size**2 + shared * model.loadings) / 2,
            with_angle @ model.adjacency,
        ]
    ).astype(np.complex64)
    residual, to_noise = fit.residual[band].astype(np.complex64), to_noise.astype(np.complex64)
    slopes = -(terms.conj() * (residual @ to_noise)[:, bus]).sum(axis=0)
    # Where the data exceed the model the cost curves more than its expectation, and a plain step would overshoot.
    excess, directions = np.linalg.eigh(residual)
    stretch = (directions * np.maximum(1 + excess, 1) ** 0.25) @ adjoint(directions)
    terms, to_noise = stretch @ terms, stretch @ to_noise
    crossed = adjoint(terms) @ to_noise
    # Whole rows are gathered, which is far quicker than transposing the large product.
    crossed = crossed.take(bus, axis=1) * crossed.T.copy()[bus]
    alike = adjoint(terms) @ terms
    alike *= (adjoint(to_noise) @ to_noise).conj().take(bus, axis=1)[bus]
    quadrature = alike[:, -n:] - crossed[:, -n:]
    information = np.empty((len(bus) + n,) * 2, np.float32)
    np.add(alike.real, crossed.real, out=information[:-n, :-n])
    information[:-n, -n:], information[-n:, :-n] = quadrature.imag, quadrature.imag.T
    information[-n:, -n:] = quadrature[-n:].real
    slope = np.concatenate([slopes.real, -slopes[-n:].imag])
    for summed in slope, information, information[n_links:].T:
        summed[n_links : 2 * n_links] += summed[:n_links]
    weight = 2 * fit.bands.weights[band]
    return np.multiply(information[n_links:, n_links:], weight, dtype=float), weight * slope[n_links:].astype(float)


def _bounded_step(curvature: RealArray, slope: RealArray, weights: RealArray) -> RealArray:
    """The minimum of a quadratic, where the first parameters are ``weights`` and may not fall below zero."""
    from scipy.linalg import solve_triangular
    from scipy.optimize import nnls

    k = len(weights)
    following = np.linalg.solve(curvature[k:, k:], np.column_stack([curvature[k:, :k], slope[k:]]))
    reduced = np.column_stack([curvature[:k, :k], slope[:k]]) - curvature[:k, k:] @ following
    scale = np.abs(reduced.diagonal()) ** -0.5
    factor = np.linalg.cholesky(reduced[:, :k] * np.outer(scale, scale)).T
    wanted = factor @ (weights / scale) - solve_triangular(factor, reduced[:, k] * scale, trans="T")
    step = nnls(factor, wanted, maxiter=20 * k)[0] * scale - weights
    return np.concatenate([step, -following @ np.append(step, 1)])
