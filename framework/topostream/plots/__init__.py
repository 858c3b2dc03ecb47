"""Matplotlib figures. Each plot returns its figure, and draws in ``ax`` if given one or else in a new pyplot figure."""

from topostream.plots.canvas import image
from topostream.plots.network import graph

__all__ = ["graph", "image"]
