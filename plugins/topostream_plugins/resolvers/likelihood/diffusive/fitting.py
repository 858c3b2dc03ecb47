"""Brings a diffusive model with given links from a guess to a good fit."""

from dataclasses import replace

import numpy as np

from topostream import Indices, Mask, RealArray
from topostream_plugins.resolvers.likelihood.diffusive.model import DiffusiveFit, DiffusiveModel
from topostream_plugins.resolvers.likelihood.diffusive.tuning import DiffusiveTuning
from topostream_plugins.resolvers.likelihood.whittle.optimiser import fisher_scoring, roughly_refitted
from topostream_plugins.resolvers.likelihood.whittle.spectrum import WhitenedSpectrum


def links_of(linked: Mask) -> Indices:
    """The rows of (first, second, lag 0) for the pairs marked above a matrix's diagonal."""
    pairs = np.argwhere(np.triu(linked, 1))
    return np.column_stack([pairs, np.zeros(len(pairs), np.intp)])


def first_model(
    spectrum: WhitenedSpectrum, linked: Mask, coherency: RealArray, leaking: float | None = None
) -> DiffusiveModel:
    """A model of rough sizes, from each channel's own variance. A stiff node has little, and its least is a sensor's.

    Args:
        spectrum: The spectrum to be fitted.
        linked: The pairs to link.
        coherency: How closely each pair is tied.
        leaking: From 0 to 1, how much nodes lose. By default much, unless one mode is far stronger than the rest.
    """
    n, variance, links = spectrum.n_channels, spectrum.own_variance, links_of(linked)
    log_stiffness = -np.log(variance[:2]).mean(axis=0) / 4
    stiffness = np.exp(log_stiffness - np.median(log_stiffness))
    weights = coherency[links[:, 0], links[:, 1]].clip(min=0.02) ** 1.5 * stiffness[links[:, :2]].prod(axis=1)
    degrees = np.bincount(links[:, :2].ravel(), np.repeat(weights, 2), n)
    leaking = max(1 - 2 * spectrum.faded.max(), 0) if leaking is None else leaking
    dynamics = np.outer(degrees, DiffusiveTuning.first_self_dynamics)
    dynamics[:, 0] = leaking * degrees + np.where(degrees > 0, leaking, 1) * DiffusiveTuning.first_leak * stiffness**2
    least = variance.min(axis=0)
    noise = (variance - 0.8 * least) * (degrees + dynamics[:, 0]) ** 2
    log_noise = spectrum.nearest_knots(np.log(noise), DiffusiveTuning.noise_knots)
    return DiffusiveModel(n, links, weights, dynamics, log_noise, DiffusiveTuning.first_sensor_share * least)


def fitted_from_rough(fit: DiffusiveFit) -> DiffusiveFit:
    """The fit from a `first_model`. Its links are held at first, or they would take up the nodes' errors."""
    fit = fisher_scoring(fit, 2, hold_links=True)
    for _ in range(4):
        if not (np.isfinite(fit.objective) and fit.budget.allows_more()):
            return fit
        moved = fit.with_model(with_refitted_self_dynamics(fit))
        fit = fisher_scoring(moved if np.isfinite(moved.objective) else fit, 3, tolerance=5 * DiffusiveTuning.tolerance)
    return polished(fit)


def polished(fit: DiffusiveFit) -> DiffusiveFit:
    """The fit at its optimum, on bands that are discounted for its misfit."""
    fit = fisher_scoring(discounted(fit), tolerance=DiffusiveTuning.tolerance)
    for _ in range(2):
        if not np.isfinite(fit.objective) or (rival := with_refitted_self_dynamics(fit)) is fit.model:
            break
        trial = roughly_refitted(fit, rival)
        if (fit := fit.after("refitted self-dynamics", trial, trial.objective < fit.objective)) is not trial:
            break
    return fit


def discounted(fit: DiffusiveFit) -> DiffusiveFit:
    """The fit with less weight on the bands that it cannot explain, such as those that an anti-alias filter shaped."""
    return fit.on(fit.spectrum.discounted(fit.divergence / fit.spectrum.max_chance_divergence))


def with_refitted_self_dynamics(fit: DiffusiveFit) -> DiffusiveModel:
    """The model with new self-dynamics for the nodes that it has most wrong, or itself if none is clearly wrong.

    Above its resonance a machine moves against its neighbours, so its response to them, 1 / A_ii, passes through zero.
    Scoring, which steps in A_ii, would have to pass through infinity to get there. This takes the step in the response.
    """
    model, spectrum, frequencies = fit.model, fit.spectrum, fit.spectrum.frequencies
    conductances, shapes = model.conductances(), model.self_shapes(frequencies).T
    to_input, pull = fit.responses.to_input, fit.responses.with_state @ conductances
    input_power = np.linalg.norm(to_input, axis=1) ** 2 + 1e-30
    # The part of the neighbours' pull that echoes the node's own noise says nothing about its response.
    pull -= to_input * ((to_input.conj() * pull).sum(axis=1) / input_power)[:, None]
    information = input_power * np.linalg.norm(pull, axis=1) ** 2 + 1e-30
    change = -(pull * (fit.residual @ to_input).conj()).sum(axis=1) / information
    information *= spectrum.weights[:, None]
    evidence = (information * np.abs(change) ** 2).sum(axis=0)
    # Both ends of a link see the same error, and only the worse one is corrected.
    worst = evidence >= ((conductances > 0) * evidence).max(axis=1)
    wrong = np.flatnonzero(worst & (evidence > DiffusiveTuning.refit_chi_square * len(frequencies)))
    wrong = wrong[wrong < model.n_observed]
    dynamics, log_noise = model.self_dynamics.copy(), model.log_noise.copy()
    for node in wrong:
        degree = model.degrees[node]
        before = degree + shapes @ dynamics[node]
        response = (1 + change[:, node]) / before
        trust = np.sqrt(information[:, node]) * np.abs(1 + change[:, node])
        design, wanted = (trust * response)[:, None] * shapes, trust * (1 - response * degree)
        dynamics[node] = np.linalg.lstsq(np.r_[design.real, design.imag], np.r_[wanted.real, wanted.imag], 1e-4)[0]
        gain = 2 * np.log(np.abs((degree + shapes @ dynamics[node]) / before))
        log_noise[node] += spectrum.nearest_knots(gain, log_noise.shape[1])
    return replace(model, self_dynamics=dynamics, log_noise=log_noise) if len(wrong) else model
