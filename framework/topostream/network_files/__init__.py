"""Reads the user's own model of the network, compares a result with it, and gives results back as models."""

from topostream.network_files.formats import read_network

__all__ = ["read_network"]
