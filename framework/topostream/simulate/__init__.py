"""Simulated networks whose true graph is known: for trying the product, testing plugins and measuring accuracy.

>>> grid = swing(14, hidden=1, seed=3)
>>> grid.table(300).shape, len(grid.truth().hidden)
((300, 15), 1)
"""

from topostream.simulate.models import autoregressive, swing, thermal
from topostream.simulate.simulation import Simulation, Trip

__all__ = ["Simulation", "Trip", "autoregressive", "swing", "thermal"]
