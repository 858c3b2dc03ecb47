"""Reads the user's own model of the network, and compares a result with it."""
