"""Learning from more files than one machine can read in time."""

from topostream.archive.history import history
from topostream.archive.partitions import learn_distributed
from topostream.archive.table import write_history

__all__ = ["history", "learn_distributed", "write_history"]
