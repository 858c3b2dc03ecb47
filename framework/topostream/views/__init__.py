"""What the terminal, notebooks, plots, the report and the dashboard share in showing a result.

The names here are public, so that a sink can show a result in the same words.
"""

from topostream.views.result_tables import ResultTable, tables

__all__ = ["ResultTable", "tables"]
