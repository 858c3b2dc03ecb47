"""The optional parts of a delayed model. Each is kept only while the data call for it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from topostream_plugins.resolvers.likelihood.delayed_model import DelayedModel
from topostream_plugins.resolvers.likelihood.fit import Fit
from topostream_plugins.resolvers.likelihood.scoring import expected_gain, optimise

NOISE_KNOTS = 4
LARGE_DRIFT = 0.3
"""The share of the deviance that it explains."""


@dataclass(frozen=True)
class Extra:
    name: str
    add: Callable[[DelayedModel], DelayedModel]
    """Changes nothing but the number of parameters."""
    remove: Callable[[DelayedModel], DelayedModel]

    def size_in(self, model: DelayedModel) -> int:
        return len(model.parameters()) - len(self.remove(model).parameters())

    def added_if_needed(self, fit: Fit[DelayedModel]) -> Fit[DelayedModel]:
        if self.size_in(fit.model):
            return fit
        trial = Fit(self.add(fit.model), fit.target)
        price = self._price(trial.model)
        if expected_gain(trial) - expected_gain(fit) < price:
            return fit
        trial = optimise(trial, 8)
        return trial if trial.objective < fit.objective - price else fit

    def removed_if_idle(self, fit: Fit[DelayedModel]) -> Fit[DelayedModel]:
        if not self.size_in(fit.model):
            return fit
        trial = optimise(Fit(self.remove(fit.model), fit.target), 4)
        return trial if trial.objective < fit.objective + self._price(fit.model) else fit

    def _price(self, model: DelayedModel) -> float:
        """A gain that chance seldom gives with this many parameters."""
        size = self.size_in(model)
        return size + 3 * math.sqrt(2 * size) + 6


SENSOR_NOISE = Extra(
    "sensor noise",
    lambda model: replace(model, sensor=np.zeros(model.n_observed)),
    lambda model: replace(model, sensor=np.empty(0)),
)
COLOURED_NOISE = Extra(
    "coloured noise",
    lambda model: replace(model, log_noise=np.repeat(model.log_noise, NOISE_KNOTS, axis=1)),
    lambda model: replace(model, log_noise=model.log_noise[:, -1:]),
)
COMMON_DRIFT = Extra(
    "a common drift",
    lambda model: replace(model, drift=np.zeros(2)),
    lambda model: replace(model, drift=np.empty(0)),
)
EXTRAS = (COMMON_DRIFT, COLOURED_NOISE, SENSOR_NOISE)


def with_drift_if_plain(fit: Fit[DelayedModel]) -> Fit[DelayedModel]:
    """A drift would also take up some of a hidden node that is yet to be found, but only a little, and in all bands."""
    drifting = COMMON_DRIFT.added_if_needed(fit)
    gains = fit.target.weights * (fit.divergence - drifting.divergence)
    return drifting if gains[0] > gains.sum() / 4 or gains.sum() > LARGE_DRIFT * fit.deviance else fit
