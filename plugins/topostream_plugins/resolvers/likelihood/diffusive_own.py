"""Re-estimates the own dynamics of the nodes that a diffusive model has most wrong.

Above its resonance a machine moves against its neighbours, so its response to them, 1 / A_ii, passes through zero.
Scoring, which steps in A_ii, would have to pass through infinity to get there. This takes the step in the response.
"""

from dataclasses import replace

import numpy as np

from topostream_plugins.resolvers.likelihood.diffusive_model import DiffusiveModel
from topostream_plugins.resolvers.likelihood.fit import Fit
from topostream_plugins.resolvers.likelihood.model import nearest_knots

MIN_CHI_SQUARE_PER_BAND = 6.0
RIDGE = 1e-4


def reseated(fit: Fit[DiffusiveModel]) -> DiffusiveModel | None:
    """None if no node's response is clearly wrong."""
    model, target, frequencies = fit.model, fit.target, fit.target.frequencies
    conductances, shapes = model.conductances(), model.own_shapes(frequencies).T
    to_input, pull = fit.responses.to_input, fit.responses.with_state @ conductances
    input_power = np.linalg.norm(to_input, axis=1) ** 2 + 1e-30
    # The part of the neighbours' pull that echoes the node's own noise says nothing about its response.
    pull -= to_input * ((to_input.conj() * pull).sum(axis=1) / input_power)[:, None]
    information = input_power * np.linalg.norm(pull, axis=1) ** 2 + 1e-30
    change = -(pull * (fit.residual @ to_input).conj()).sum(axis=1) / information
    information *= target.weights[:, None]
    evidence = (information * np.abs(change) ** 2).sum(axis=0)
    # Both ends of a link see the same error, and only the worse one is corrected.
    worst = evidence >= ((conductances > 0) * evidence).max(axis=1)
    wrong = np.flatnonzero(worst & (evidence > MIN_CHI_SQUARE_PER_BAND * len(frequencies)))
    own, log_noise = model.own.copy(), model.log_noise.copy()
    for node in wrong[wrong < model.n_observed]:
        degree = model.degrees[node]
        before = degree + shapes @ own[node]
        response = (1 + change[:, node]) / before
        trust = np.sqrt(information[:, node]) * np.abs(1 + change[:, node])
        design, wanted = (trust * response)[:, None] * shapes, trust * (1 - response * degree)
        own[node] = np.linalg.lstsq(np.r_[design.real, design.imag], np.r_[wanted.real, wanted.imag], RIDGE)[0]
        gain = 2 * np.log(np.abs((degree + shapes @ own[node]) / before))
        log_noise[node] += nearest_knots(frequencies, gain, log_noise.shape[1])
    return replace(model, own=own, log_noise=log_noise) if len(wrong) else None
