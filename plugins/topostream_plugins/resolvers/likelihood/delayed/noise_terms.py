"""The optional kinds of noise in a delayed model. Each is kept only while the data call for it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from topostream_plugins.resolvers.likelihood.delayed.model import DelayedFit, DelayedModel
from topostream_plugins.resolvers.likelihood.delayed.tuning import DelayedTuning
from topostream_plugins.resolvers.likelihood.whittle.optimiser import (
    expected_gain,
    fisher_scoring,
    roughly_refitted,
)


@dataclass(frozen=True)
class NoiseTerm:
    """A group of noise parameters that a model may have."""

    name: str
    add: Callable[[DelayedModel], DelayedModel]
    """Changes nothing but the number of parameters."""
    remove: Callable[[DelayedModel], DelayedModel]

    def size_in(self, model: DelayedModel) -> int:
        """The number of parameters that this term has in a model."""
        return model.n_parameters - self.remove(model).n_parameters

    def added_if_needed(self, fit: DelayedFit) -> DelayedFit:
        """The fit with this term if a score test and then a refit both call for it."""
        if self.size_in(fit.model) or not (np.isfinite(fit.objective) and fit.budget.allows_more()):
            return fit
        trial = fit.with_model(self.add(fit.model))
        penalty = self._penalty(trial.model)
        if expected_gain(trial) - expected_gain(fit) < penalty:
            return fit
        trial = fisher_scoring(trial)
        return fit.after(f"adding {self.name}", trial, trial.objective < fit.objective - penalty)

    def removed_if_idle(self, fit: DelayedFit) -> DelayedFit:
        """The fit without this term if it no longer pays its penalty."""
        if not self.size_in(fit.model):
            return fit
        trial = roughly_refitted(fit, self.remove(fit.model))
        return fit.after(f"removing {self.name}", trial, trial.objective < fit.objective + self._penalty(fit.model))

    def _penalty(self, model: DelayedModel) -> float:
        """A gain that chance seldom gives with this many parameters: three standard deviations, and the skew."""
        size = self.size_in(model)
        return size + 3 * math.sqrt(2 * size) + 6


SENSOR_NOISE = NoiseTerm(
    "sensor noise",
    lambda model: replace(model, sensor=np.zeros(model.n_observed)),
    lambda model: replace(model, sensor=np.empty(0)),
)
COLOURED_NOISE = NoiseTerm(
    "coloured noise",
    lambda model: replace(model, log_noise=np.repeat(model.log_noise, DelayedTuning.noise_knots, axis=1)),
    lambda model: replace(model, log_noise=model.log_noise[:, -1:]),
)
COMMON_DRIFT = NoiseTerm(
    "a common drift",
    lambda model: replace(model, drift=np.zeros(2)),
    lambda model: replace(model, drift=np.empty(0)),
)
NOISE_TERMS = (COMMON_DRIFT, COLOURED_NOISE, SENSOR_NOISE)


def with_drift_if_slow(fit: DelayedFit) -> DelayedFit:
    """The fit with a common drift, if that gains mostly in the lowest band or takes a large share of the deviance.

    A drift would also take up some of a hidden node that is yet to be found, but only a little, and in all bands.
    """
    drifting = COMMON_DRIFT.added_if_needed(fit)
    if drifting is fit:
        return fit
    gains, share = fit.spectrum.weights * (fit.divergence - drifting.divergence), DelayedTuning.drift_share
    return fit.after(
        "the drift as a slow one", drifting, gains[0] > share * gains.sum() or gains.sum() > share * fit.deviance
    )
