"""Matplotlib figures. Each plot returns its figure, and draws in ``ax`` if given one or else in a new pyplot figure."""

from topostream.plots.canvas import image
from topostream.plots.curves import evidence, spectra
from topostream.plots.decomposition import split, sweep
from topostream.plots.network import comparison, graph

__all__ = ["comparison", "evidence", "graph", "image", "spectra", "split", "sweep"]
