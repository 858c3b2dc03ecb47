"""Finds the time in a table, and reads it."""
