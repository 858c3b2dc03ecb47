"""Turns record batches as they come into rows that an estimator can trust."""

from topostream.conditioning.block import Block
from topostream.conditioning.columns import MOST_CHANNELS, Layout, understand
from topostream.conditioning.conditioner import Conditioner

__all__ = ["MOST_CHANNELS", "Block", "Conditioner", "Layout", "understand"]
