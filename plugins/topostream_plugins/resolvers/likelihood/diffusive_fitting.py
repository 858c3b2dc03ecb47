"""Brings a diffusive model with given links from a guess to a good fit."""

from dataclasses import replace

import numpy as np

from topostream import Mask, RealArray
from topostream_plugins.resolvers.likelihood.diffusive_model import OWN_SHAPES, DiffusiveModel
from topostream_plugins.resolvers.likelihood.diffusive_own import reseated
from topostream_plugins.resolvers.likelihood.fit import Fit
from topostream_plugins.resolvers.likelihood.model import nearest_knots
from topostream_plugins.resolvers.likelihood.scoring import optimise
from topostream_plugins.resolvers.likelihood.target import Target

NOISE_KNOTS = 4
ROUGH_ROUNDS = 4

DiffusiveFit = Fit[DiffusiveModel]


def first_model(target: Target, linked: Mask, coherency: RealArray, leaking: float | None = None) -> DiffusiveModel:
    """Rough sizes: a stiff node has little variance of its own, and sensor noise shows where signal is least."""
    n, variance, pairs = target.n_channels, target.own_variance, np.argwhere(np.triu(linked, 1))
    log_stiffness = -np.log(variance[:2]).mean(axis=0) / 4
    stiffness = np.exp(log_stiffness - np.median(log_stiffness))
    weights = coherency[tuple(pairs.T)].clip(min=0.02) ** 1.5 * stiffness[pairs].prod(axis=1)
    links, floor = np.c_[pairs, np.zeros(len(pairs), np.intp)], variance.min(axis=0)
    model = DiffusiveModel(
        n, links, weights, np.zeros((n, OWN_SHAPES)), np.zeros((n, NOISE_KNOTS)), 0.3 * floor, np.empty(0)
    )
    # Without a mode far stronger than the rest, nodes must be leaking.
    leaking = max(1 - 2 * target.floor.max(), 0) if leaking is None else leaking
    own = np.outer(model.degrees, [leaking, 0.03, 0, 0.03, 0.03])
    own[:, 0] += np.where(model.degrees > 0, 0.2 * leaking, 0.2) * stiffness**2
    noise = (variance - 0.8 * floor) * (model.degrees + own[:, 0]) ** 2
    log_noise = nearest_knots(target.frequencies, np.log(noise), NOISE_KNOTS)
    return replace(model, own=own, log_noise=log_noise)


def fitted_roughly(model: DiffusiveModel, target: Target) -> DiffusiveFit:
    fit = optimise(Fit(model, target), 2, hold_links=True)
    if not np.isfinite(fit.objective):
        return fit
    for _ in range(ROUGH_ROUNDS):
        moved = Fit(reseated(fit) or fit.model, target)
        fit = optimise(moved if np.isfinite(moved.objective) else fit, 3, patience=5e-3)
    return polished(fit)


def polished(fit: DiffusiveFit) -> DiffusiveFit:
    fit = optimise(discounted(fit), 8, patience=1e-3)
    for _ in range(2):
        rival = reseated(fit)
        if rival is None or (trial := optimise(Fit(rival, fit.target), 5, patience=1e-3)).objective >= fit.objective:
            break
        fit = trial
    return fit


def discounted(fit: DiffusiveFit) -> DiffusiveFit:
    """Bands that the model cannot explain, such as those that an anti-alias filter has shaped, count for less."""
    return Fit(fit.model, fit.target.discounted(fit.divergence / fit.target.chance_divergence))
