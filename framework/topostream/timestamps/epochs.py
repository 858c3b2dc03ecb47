"""Moved to `units`."""

from topostream.timestamps.units import EPOCH_SECONDS

__all__ = ["EPOCH_SECONDS"]
