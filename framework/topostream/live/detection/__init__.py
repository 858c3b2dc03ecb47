"""Finds when the coupling between channels changed, and between which. It needs no resolver."""

from topostream.live.detection.detector import Detector
from topostream.live.detection.suspicion import Suspicion

__all__ = ["Detector", "Suspicion"]
