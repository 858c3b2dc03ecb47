"""The model of a feeder whose meters also report their loads."""

import numpy as np

from topostream import Mask, RealArray
from topostream_plugins.resolvers.tree.models import Linearised, PairModel
from topostream_plugins.resolvers.tree.resistances import Resistances
from topostream_plugins.resolvers.tree.voltages import Voltages

GAIN = (1.0, 0.05)
"""Its prior. Power factors of homes differ, which changes the drop for each watt by a few per cent."""
CLOCKS = (0.0, 1.0)


class ResistanceModel(PairModel):
    """The resistance from a meter up to where its path joins another's, as the first one's current shows it.

    A step of meter i's current lowers its own voltage by R_ii times as much, and meter j's by R_ij. Then::

        R_ii − R_ij = c_i Σ r_e + R_ij (θ₁ t_ij + θ₂ |t_ij|)

    The sum is over the edges that feed i but not j. The gain c_i takes up reactive power that is not measured, and
    t_ij is `Voltages.skew`, by which j sees less of the step. The parameters are the resistances, the gains and θ.
    """

    def __init__(self, resistances: Resistances, voltages: Voltages) -> None:
        super().__init__(voltages.distance, directed=True)
        usable = np.isfinite(resistances.error[self.first, self.second])
        self.first, self.second = pairs = self.first[usable], self.second[usable]
        self._observed, self._error = resistances.resistance[pairs], resistances.error[pairs]
        missed = (resistances.to_root[self.first] - self._observed) * voltages.skew[pairs]
        self._missed = np.column_stack([missed, np.abs(missed)])
        self._typical = float(np.median(np.abs(self._observed)))
        self.sampling, self.relative_error = np.ones(len(self._error)), float(np.median(self._error)) / self._typical

    def start(self, clades: Mask) -> RealArray:
        return self.prior(clades)[0]

    def prior(self, clades: Mask) -> tuple[RealArray, RealArray]:
        kinds = [(self._typical / 3, 3 * self._typical), GAIN, CLOCKS]
        mean, spread = np.repeat(kinds, [*clades.shape, 2], axis=0).T.copy()
        return mean, spread

    def at(self, clades: Mask, parameters: RealArray) -> Linearised:
        length, gain, clocks = np.split(parameters, [len(clades), -2])
        crossed = self.sides(clades) > 0
        along = crossed @ length
        weight = (gain[self.first] / self._error)[:, None]

        def jacobian() -> RealArray:
            by_gain = crossed[:, : self.count] * (along / self._error)[:, None]
            return np.hstack([crossed * weight, by_gain, self._missed / self._error[:, None]])

        residual = (self._observed - gain[self.first] * along - self._missed @ clocks) / self._error
        return Linearised(residual, jacobian, lambda new: (self.sides(new) > 0) * weight)
