"""A model's Whittle likelihood on a target, with its gradient and information."""

import math
from typing import Generic, TypeVar

import numpy as np

from topostream import ComplexArray, Indices, Mask, RealArray
from topostream_plugins.resolvers.likelihood.budget import BUDGET
from topostream_plugins.resolvers.likelihood.caching import cached
from topostream_plugins.resolvers.likelihood.model import Model, Responses, Slopes, drift_shapes, noise_shapes
from topostream_plugins.resolvers.likelihood.target import Target, adjoint

M = TypeVar("M", bound=Model)

USUAL_DISPERSION = 0.72
"""Of a model that is right: what is allowed for chance errs on the high side."""
ROUNDING_RIDGE = 1e-5
"""Slopes are multiplied in single precision, at twice the speed; this keeps the information positive definite."""
VAGUE_PRIOR = 4.0
"""The curvature, in a parameter's units, that is assumed where the data give none."""


class Fit(Generic[M]):
    """``deviance`` is twice the log-likelihood lost against the estimated spectrum itself."""

    def __init__(self, model: M, target: Target) -> None:
        self.model, self.target = model, target
        BUDGET.get().spent += 1.5e-3 + 6e-9 * len(target.frequencies) * model.n_nodes**3
        try:
            self.divergence = self._diverge()
        except np.linalg.LinAlgError:
            self.divergence = np.full(len(target.frequencies), math.inf)
        self.deviance = float(target.weights @ self.divergence)
        self.objective = self.deviance + target.samples * model.prior()

    def _diverge(self) -> RealArray:
        model, target, n = self.model, self.target, self.model.n_observed
        self._noise_shapes = noise_shapes(target.frequencies, model.log_noise.shape[1])
        self._drift_shapes = drift_shapes(target.frequencies)
        self.noise = np.exp(model.log_noise @ self._noise_shapes).T
        self._transfer: ComplexArray = np.asarray(np.linalg.inv(model.coupling(target.frequencies)))
        self._to_input = target.whitening @ self._transfer[:, :n]
        self._to_drift = target.whitening @ target.slowest_mode[:, None]
        spectrum = (self._to_input * self.noise[:, None]) @ adjoint(self._to_input)
        spectrum[:, range(n), range(n)] += target.floor
        if model.sensor.any():
            spectrum += (target.whitening * model.sensor) @ adjoint(target.whitening)
        if model.drift.any():
            spectrum += (model.drift @ self._drift_shapes)[:, None, None] * self._to_drift @ adjoint(self._to_drift)
        root = np.asarray(np.linalg.cholesky(spectrum), complex)
        self._inverse_root = _invert_lower(root)
        log_determinant = 2 * np.log(np.einsum("fii->fi", root).real).sum(axis=1)
        return np.asarray((self._inverse_root.view(float) ** 2).sum(axis=(1, 2)) + log_determinant - n)

    @property
    def dispersion(self) -> float:
        """The misfit as a multiple of what chance gives."""
        samples = self.target.band_samples
        return float(samples @ self.divergence / (samples @ self.target.chance_divergence))

    @cached
    def responses(self) -> Responses:
        """In coordinates where the model's spectrum is the identity."""
        if math.isinf(self.deviance):
            raise np.linalg.LinAlgError("The model's spectrum is singular.")
        to_input = self._inverse_root @ self._to_input
        with_state = (to_input * self.noise[:, None]) @ adjoint(self._transfer)
        return Responses(_single(to_input), _single(with_state))

    @cached
    def residual(self) -> ComplexArray:
        """The model's spectrum less the estimate, in the same coordinates."""
        return _single(np.eye(self.model.n_observed) - self._inverse_root @ adjoint(self._inverse_root))

    def link_slopes(self, links: Indices) -> Slopes:
        return self.model.link_slopes(links, self.responses, self.target.frequencies)

    @cached
    def slopes(self) -> list[Slopes]:
        """For all parameters, in their order."""
        model, target, responses = self.model, self.target, self.responses
        slopes = [
            self.link_slopes(model.links),
            Slopes(-responses.to_input, responses.with_state, model.own_shapes(target.frequencies)),
            Slopes.of_variance(_single(responses.to_input * np.sqrt(self.noise)[:, None]), self._noise_shapes),
        ]
        if model.sensor.size:
            slopes.append(
                Slopes.of_variance(_single(self._inverse_root @ target.whitening), np.ones((1, len(self.noise))))
            )
        if model.drift.size:
            slopes.append(Slopes.of_variance(_single(self._inverse_root @ self._to_drift), self._drift_shapes))
        return slopes

    def gradient_along(self, slopes: Slopes) -> RealArray:
        by_frequency = np.einsum("fme,fme->ef", slopes.right.conj(), self.residual @ slopes.left)
        return np.asarray(2 * (by_frequency @ (slopes.shapes * self.target.weights).T).real.ravel())

    def information_between(self, rows: Slopes, columns: Slopes) -> RealArray:
        """A block of the deviance's expected Hessian."""
        BUDGET.get().spent += 2e-4 + 3e-10 * rows.left[:, 0].size * columns.left.shape[2] * (rows.left.shape[1] + 40)
        left, right = adjoint(rows.left), adjoint(rows.right)
        weighted = 2 * rows.shapes[:, None] * self.target.weights
        if columns.left is columns.right:
            product = right @ columns.left
            product *= (product if rows.left is rows.right else left @ columns.left).conj()
            block = _sum_over_frequency(2 * weighted * columns.shapes, product)
        else:
            crossed, straight = right @ columns.left, right @ columns.right
            crossed *= adjoint(crossed).conj() if rows is columns else (left @ columns.right).conj()
            straight *= (left @ columns.left).conj()
            block = _sum_over_frequency(weighted * columns.shapes, crossed)
            block += _sum_over_frequency(weighted * columns.shapes.conj(), straight)
        return block

    def information_with(self, slopes: Slopes) -> RealArray:
        """Between new parameters (rows) and the present ones."""
        return np.hstack([self.information_between(slopes, present) for present in self.slopes])

    @cached
    def _prior_slope(self) -> tuple[RealArray, RealArray]:
        return self.model.prior_slope()

    @cached
    def gradient(self) -> RealArray:
        along = np.concatenate([self.gradient_along(slopes) for slopes in self.slopes])
        return along + self.target.samples * self._prior_slope[0]

    @cached
    def units(self) -> RealArray:
        return self.model.units(self.target)

    @cached
    def information(self) -> RealArray:
        count = len(self.slopes)
        upper = {
            (i, j): self.information_between(self.slopes[i], self.slopes[j])
            for i in range(count)
            for j in range(i, count)
        }
        matrix = np.block([[upper[i, j] if i <= j else upper[j, i].T for j in range(count)] for i in range(count)])
        matrix[np.diag_indices_from(matrix)] = np.diag(matrix) * (1 + ROUNDING_RIDGE) + VAGUE_PRIOR / self.units**2
        return np.asarray(matrix + self.target.samples * self._prior_slope[1])

    @cached
    def free(self) -> Mask:
        """The parameters that are not pressed against zero."""
        return np.asarray(~(self.model.nonnegative() & (self.model.parameters() <= 0) & (self.gradient > 0)))


def _single(values: ComplexArray) -> ComplexArray:
    return values.astype(np.complex64)


def _invert_lower(roots: ComplexArray) -> ComplexArray:
    from scipy.linalg.lapack import ztrtri

    # LAPACK wants columns first, so it is handed the transpose, an upper triangle.
    return np.array([ztrtri(root.T, lower=False)[0].T for root in roots])


def _sum_over_frequency(shapes: ComplexArray, products: ComplexArray) -> RealArray:
    """From (k, l, frequencies) and (frequencies, e, g) to the real matrix with rows (e, k) and columns (g, l)."""
    (n_rows, n_columns, bands), (_, row_terms, column_terms) = shapes.shape, products.shape
    summed = (_single(shapes).reshape(-1, bands) @ products.reshape(bands, -1)).real
    arranged = summed.reshape(n_rows, n_columns, row_terms, column_terms).transpose(2, 0, 3, 1)
    return arranged.reshape(row_terms * n_rows, column_terms * n_columns).astype(float)
