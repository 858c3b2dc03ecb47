"""Turns record batches as they come into rows that an estimator can trust."""

from topostream.columns.roles import MAX_CHANNELS, ColumnRoles, understand
from topostream.conditioning.block import Block
from topostream.conditioning.conditioner import Conditioner
from topostream.conditioning.raw import RawBlock, RawRows

__all__ = ["MAX_CHANNELS", "Block", "ColumnRoles", "Conditioner", "RawBlock", "RawRows", "understand"]
