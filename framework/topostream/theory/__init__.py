"""The paper's method and its guarantees, as plain functions on arrays and on known models."""

from topostream.theory.network import Network

__all__ = ["Network"]
