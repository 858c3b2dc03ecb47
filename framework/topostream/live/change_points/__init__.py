"""Finds when the coupling between channels changed, and between which. It needs no resolver."""

from topostream.live.change_points.candidate import ChangeCandidate
from topostream.live.change_points.search import MIN_TESTABLE_ROWS, ChangePointSearch

__all__ = ["MIN_TESTABLE_ROWS", "ChangeCandidate", "ChangePointSearch"]
