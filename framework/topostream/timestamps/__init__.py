"""Time in a table: `detection` finds its columns, and the `TimeColumn` that it gives reads them as ticks.

Files, tables in memory and streams all go through these two.
"""
