"""The search for a grid's links: steps of scoring, each of which may bring in new links and empty old ones."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from topostream import Indices, Mask
from topostream_plugins.resolvers.voltage.bands import AngleBands
from topostream_plugins.resolvers.voltage.fit import GridFit, error_allowance
from topostream_plugins.resolvers.voltage.model import GridModel
from topostream_plugins.resolvers.voltage.scoring import ScoringStep
from topostream_plugins.resolvers.voltage.tuning import TUNING

log = logging.getLogger(__name__)

SETTLING_STEPS = 2
"""A cold search fits its first links for this long before it looks for others."""
PENALTY_STEPS = (4, 9)
"""The penalty on links grows between these steps. Any earlier, it would lock in the first guess."""
STEP_LENGTHS = (1.0, 0.5, 0.2, 0.05)
MIN_SCORE = 0.5
"""Standard errors. The score ignores what other links would give up, so it only has to point the right way."""
START_DAMPING, MIN_DAMPING = 0.1, 1e-3


@dataclass
class LinkSearch:
    """Improves models of one set of bands. ``allowed`` marks the pairs of buses that may be linked."""

    bands: AngleBands
    allowed: Mask
    on_step: Callable[[], None]
    damping: float = START_DAMPING

    def from_nothing(self, steps: int) -> GridModel:
        model = self._without_forbidden(GridModel.initial(self.bands))
        for step in range(steps):
            penalty = float(np.interp(step, PENALTY_STEPS, (0, TUNING.edge_penalty)))
            model = self._improved(model, penalty, growing=step >= SETTLING_STEPS)
        return model

    def continued(self, model: GridModel, steps: int) -> GridModel:
        self.damping = min(self.damping, START_DAMPING / 10)
        for _ in range(steps):
            model = self._improved(model, TUNING.edge_penalty, growing=True)
        return model

    def fit_of(self, model: GridModel, penalty: float = TUNING.edge_penalty) -> GridFit:
        return GridFit(model, self.bands, error_allowance(model, self.bands), penalty)

    def _without_forbidden(self, model: GridModel) -> GridModel:
        kept = self.allowed[model.links[:, 0], model.links[:, 1]]
        if np.bincount(model.links[kept].ravel(), minlength=model.n_buses).min() == 0:
            return model
        return replace(model, links=model.links[kept], weights=model.weights[kept])

    def _improved(self, model: GridModel, penalty: float, *, growing: bool) -> GridModel:
        self.on_step()
        fit = self.fit_of(model, penalty)
        with suppress(np.linalg.LinAlgError):
            links = np.vstack([model.links, self._candidates(fit)]) if growing else model.links
            step = ScoringStep(fit, links, self.damping)
            for length in STEP_LENGTHS:
                if (moved := step.taken(length)) and (gain := _gain(fit, moved)) > 0:
                    log.debug("A step of %g gains %.1f and leaves %d links.", length, gain, len(moved.links))
                    self.damping = max(self.damping / (3 * length**2), MIN_DAMPING)
                    return step.with_learned_spreads(moved)
        log.debug("No step gains at damping %g.", self.damping)
        self.damping = max(10 * self.damping, START_DAMPING)
        return model

    def _candidates(self, fit: GridFit) -> Indices:
        """The most promising new links, as many as there are buses."""
        n, open_pairs = fit.model.n_buses, self.allowed & (fit.model.adjacency == 0)
        scores = np.triu(np.where(open_pairs, fit.link_scores(), 0), 1).ravel()
        best = np.argsort(-scores, kind="stable")[:n]
        return np.column_stack(np.divmod(best[scores[best] > MIN_SCORE], n))


def _gain(fit: GridFit, moved: GridModel) -> float:
    try:
        return fit.cost - replace(fit, model=moved).cost
    except np.linalg.LinAlgError:
        return -np.inf
