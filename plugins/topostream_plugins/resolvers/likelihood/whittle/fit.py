"""A model's Whittle likelihood on a spectrum, with its gradient and Fisher information."""

import math
from itertools import accumulate, combinations_with_replacement
from typing import Generic, TypeVar

import numpy as np

from topostream import ComplexArray, Indices, Mask, Matrix, RealArray
from topostream_plugins.resolvers.likelihood.whittle.budget import WorkBudget, logger
from topostream_plugins.resolvers.likelihood.whittle.caching import cached
from topostream_plugins.resolvers.likelihood.whittle.model import NodeResponses, SpectrumJacobian, WhittleModel
from topostream_plugins.resolvers.likelihood.whittle.spectrum import WhitenedSpectrum, adjoint
from topostream_plugins.resolvers.likelihood.whittle.tuning import WhittleTuning

M = TypeVar("M", bound=WhittleModel)


class WhittleFit(Generic[M]):
    """How well one model, as it stands, explains one spectrum. `fisher_scoring` improves it.

    Args:
        model: The model.
        spectrum: The estimate that it is to explain.
        budget: Is charged for the work on this fit and those derived from it. By default there is no limit.

    Attributes:
        divergence: How far the model's spectrum is from the estimate in each band; infinite if it is singular.
        deviance: Twice the log-likelihood that is lost against the estimate itself.
        objective: The deviance plus the model's prior. This is what a search lowers.
    """

    def __init__(self, model: M, spectrum: WhitenedSpectrum, budget: WorkBudget | None = None) -> None:
        self.model, self.spectrum, self.budget = model, spectrum, budget or WorkBudget()
        self.budget.charge(
            calls=100, operations=len(spectrum.frequencies) * model.n_nodes**2 * (200 + 2 * model.n_nodes)
        )
        try:
            self.divergence = self._diverge()
        except np.linalg.LinAlgError:
            self.divergence = np.full(len(spectrum.frequencies), math.inf)
        self.deviance = float(spectrum.weights @ self.divergence)
        self.objective = self.deviance + spectrum.samples * model.prior()

    def __str__(self) -> str:
        model = self.model
        return (
            f"{len(model.pairs)} edges of {len(model.links)} links, {model.n_hidden} hidden, "
            f"deviance {self.deviance:.0f}, misfit {self.misfit:.2f}"
        )

    def with_model(self, model: M) -> "WhittleFit[M]":
        """The fit of another model to the same spectrum."""
        return WhittleFit(model, self.spectrum, self.budget)

    def on(self, spectrum: WhitenedSpectrum) -> "WhittleFit[M]":
        """The fit of the same model to another spectrum of the same scale."""
        return WhittleFit(self.model, spectrum, self.budget)

    def after(self, move: str, trial: "WhittleFit[M]", keep: bool) -> "WhittleFit[M]":
        """``trial`` if it is to be kept, or else this fit. The move goes to the debug log."""
        logger.debug("%s %s: %s", "kept" if keep else "refused", move, trial)
        return trial if keep else self

    def _diverge(self) -> RealArray:
        model, spectrum, n = self.model, self.spectrum, self.model.n_observed
        self.noise = np.exp(model.log_noise @ spectrum.noise_shapes(model.log_noise.shape[1])).T
        self._transfer: ComplexArray = np.asarray(np.linalg.inv(model.coupling(spectrum.frequencies)))
        self._to_input = spectrum.whitening @ self._transfer[:, :n]
        self._to_drift = spectrum.whitening @ spectrum.slowest_mode[:, None]
        psd = (self._to_input * self.noise[:, None]) @ adjoint(self._to_input)
        np.einsum("fii->fi", psd)[:] += spectrum.faded
        if model.sensor.any():
            psd += (spectrum.whitening * model.sensor) @ adjoint(spectrum.whitening)
        if model.drift.any():
            psd += (model.drift @ spectrum.drift_shapes)[:, None, None] * self._to_drift @ adjoint(self._to_drift)
        root = np.asarray(np.linalg.cholesky(psd), complex)
        self._inverse_root = _invert_lower(root)
        log_determinant = 2 * np.log(np.einsum("fii->fi", root).real).sum(axis=1)
        return np.asarray((self._inverse_root.view(float) ** 2).sum(axis=(1, 2)) + log_determinant - n)

    @property
    def misfit(self) -> float:
        """The undiscounted deviance, as a multiple of what chance leaves a right model with as many parameters."""
        freedom = self.spectrum.degrees_of_freedom
        # Where parameters are nearly as many as the numbers in the estimate, bounds and priors keep many idle.
        expected = max(freedom - self.model.n_parameters, freedom / 2)
        return float(self.spectrum.band_samples @ self.divergence / expected)

    @property
    def is_good(self) -> bool:
        """Whether chance explains what the model misses."""
        return self.misfit < WhittleTuning.good_misfit

    @cached
    def responses(self) -> NodeResponses:
        """The nodes' responses, in coordinates where the model's spectrum is the identity."""
        if math.isinf(self.deviance):
            raise np.linalg.LinAlgError("The model's spectrum is singular.")
        to_input = self._inverse_root @ self._to_input
        with_state = (to_input * self.noise[:, None]) @ adjoint(self._transfer)
        return NodeResponses(_single(to_input), _single(with_state))

    @cached
    def residual(self) -> ComplexArray:
        """The model's spectrum less the estimate, in the same coordinates."""
        return _single(np.eye(self.model.n_observed) - self._inverse_root @ adjoint(self._inverse_root))

    def link_jacobian(self, links: Indices) -> SpectrumJacobian:
        """The Jacobian of the weights of ``links``, present or not."""
        return self.model.link_jacobian(links, self.responses, self.spectrum.frequencies)

    @cached
    def jacobians(self) -> list[SpectrumJacobian]:
        """The Jacobians of all parameters, in their order."""
        model, spectrum, responses = self.model, self.spectrum, self.responses
        sources = [(responses.to_input * np.sqrt(self.noise)[:, None], spectrum.noise_shapes(model.log_noise.shape[1]))]
        if model.sensor.size:
            sources.append((self._inverse_root @ spectrum.whitening, np.ones((1, len(self.noise)))))
        if model.drift.size:
            sources.append((self._inverse_root @ self._to_drift, spectrum.drift_shapes))
        return [
            self.link_jacobian(model.links),
            SpectrumJacobian(-responses.to_input, responses.with_state, model.self_shapes(spectrum.frequencies)),
            *(SpectrumJacobian.of_variance(_single(loadings), shapes) for loadings, shapes in sources),
        ]

    def gradient_along(self, jacobian: SpectrumJacobian) -> RealArray:
        """The deviance's gradient for a group of parameters."""
        by_frequency = np.einsum("fme,fme->ef", jacobian.right_conjugate, self.residual @ jacobian.left)
        return np.asarray(2 * (by_frequency @ (jacobian.shapes * self.spectrum.weights).T).real.ravel())

    def information_between(self, rows: SpectrumJacobian, columns: SpectrumJacobian) -> RealArray:
        """A block of the deviance's expected Hessian."""
        bands, modes, terms = rows.left.shape
        self.budget.charge(calls=20, operations=bands * terms * columns.left.shape[2] * (16 + modes / 2))
        left, right = rows.left.swapaxes(1, 2), rows.right_conjugate.swapaxes(1, 2)
        weighted = 2 * rows.shapes[:, None] * self.spectrum.weights
        crossed = right @ columns.left
        if columns.left is columns.right:
            crossed *= crossed.conj() if rows.left is rows.right else left @ columns.left_conjugate
            return _sum_over_frequency(2 * weighted * columns.shapes, crossed)
        crossed *= crossed.swapaxes(1, 2) if rows is columns else left @ columns.right_conjugate
        straight = right @ columns.right
        straight *= left @ columns.left_conjugate
        block = _sum_over_frequency(weighted * columns.shapes, crossed)
        block += _sum_over_frequency(weighted * columns.shapes.conj(), straight)
        return block

    def information_with(self, jacobian: SpectrumJacobian) -> RealArray:
        """The information between new parameters (rows) and the present ones."""
        return np.hstack([self.information_between(jacobian, present) for present in self.jacobians])

    @cached
    def _prior_derivatives(self) -> tuple[RealArray, RealArray]:
        return self.model.prior_derivatives()

    @cached
    def gradient(self) -> RealArray:
        """The objective's gradient."""
        along = np.concatenate([self.gradient_along(jacobian) for jacobian in self.jacobians])
        return along + self.spectrum.samples * self._prior_derivatives[0]

    @cached
    def units(self) -> RealArray:
        """What counts as a large step for each parameter."""
        return self.model.units(self.spectrum)

    @cached
    def information(self) -> RealArray:
        """The objective's expected Hessian."""
        ends = list(accumulate(jacobian.size for jacobian in self.jacobians))
        groups = list(zip(map(slice, [0, *ends], ends), self.jacobians, strict=True))
        matrix = np.empty((ends[-1], ends[-1]))
        for (rows, first), (columns, second) in combinations_with_replacement(groups, 2):
            matrix[rows, columns] = block = self.information_between(first, second)
            matrix[columns, rows] = block.T
        regularise(matrix, self.units)
        matrix += self.spectrum.samples * self._prior_derivatives[1]
        return matrix

    @cached
    def free(self) -> Mask:
        """The parameters that are not pressed against zero."""
        return np.asarray(~(self.model.nonnegative & (self.model.parameters <= 0) & (self.gradient > 0)))


def regularise(information: RealArray, units: RealArray | float) -> None:
    """Raises the diagonal in place, against rounding and against parameters of which the data say nothing."""
    diagonal = np.einsum("ii->i", information)
    diagonal += diagonal * WhittleTuning.rounding_ridge + WhittleTuning.vague_prior / units**2


def _single(values: Matrix) -> ComplexArray:
    """In single precision, which multiplies twice as fast."""
    return values.astype(np.complex64)


def _invert_lower(roots: ComplexArray) -> ComplexArray:
    from scipy.linalg.lapack import ztrtri

    # LAPACK wants columns first, so it is handed the transpose, an upper triangle.
    return np.array([ztrtri(root.T, lower=False)[0].T for root in roots])


def _sum_over_frequency(shapes: Matrix, products: ComplexArray) -> RealArray:
    """From (k, l, frequencies) and (frequencies, e, g) to the real matrix with rows (e, k) and columns (g, l)."""
    (n_rows, n_columns, bands), (_, row_terms, column_terms) = shapes.shape, products.shape
    summed = (_single(shapes).reshape(-1, bands) @ products.reshape(bands, -1)).real
    arranged = summed.reshape(n_rows, n_columns, row_terms, column_terms).transpose(2, 0, 3, 1)
    return arranged.astype(float, order="C").reshape(row_terms * n_rows, column_terms * n_columns)
