"""Unwraps angles, and finds and replaces the values that a sensor got wrong."""
