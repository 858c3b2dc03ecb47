"""Sinks: where graphs and their changes go."""
