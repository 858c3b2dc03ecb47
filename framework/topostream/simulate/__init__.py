"""Simulated networks whose true graph is known: for trying the product, testing plugins and measuring accuracy.

>>> grid = swing(14, hidden=1, seed=3)
>>> grid.table(300).shape, len(grid.truth().hidden)
((300, 15), 1)
"""

from topostream.simulate.feeders import FeederSimulation, feeder
from topostream.simulate.models import autoregressive, swing, thermal
from topostream.simulate.pmu_grid import PhasorSimulation, phasors
from topostream.simulate.simulation import Simulation, Trip

__all__ = [
    "FeederSimulation",
    "PhasorSimulation",
    "Simulation",
    "Trip",
    "autoregressive",
    "feeder",
    "phasors",
    "swing",
    "thermal",
]
