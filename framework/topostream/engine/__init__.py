"""Keeps a stream's running sums, and solves them for a graph."""
