"""Shows results in a terminal."""

import io
import sys
from typing import TYPE_CHECKING

from topostream.core.wording import ARROWS, headline, listed
from topostream.core.wording import printable as printable

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

    from topostream.core.topology import Topology
    from topostream.views import ResultTable

BAR_CELLS = 10
PIPE_COLUMNS = 10_000
"""Where no person is reading, lines are not wrapped."""
MAX_ROWS = 50
"""Of one table on a screen. More would push the opening sentence far out of sight; a pipe gets every row."""
COLUMN_GAP = 2
PLAIN_ARROWS = {"forward": "->", "backward": "<-", "both": "<->", "unknown": "--"}
_TO_ASCII = str.maketrans({"±": "+/-", "▪": "#"} | {ARROWS[key]: arrow for key, arrow in PLAIN_ARROWS.items()})
_SPARED = {
    "edges": ("p-value", "strength"),
    "hidden": ("p-value", "support"),
    "terminals": ("R (ohm)", "X (ohm)"),
    "phases": (),
}
"""The tables that are printed, each with the columns that a narrow screen does without, in that order."""


def console() -> "Console":
    """Standard output, on which text is never read as markup."""
    from rich.console import Console

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name that the encoding lacks must not end the run.
    return Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else PIPE_COLUMNS)


def show(topology: "Topology") -> None:
    """Print how far to trust the result and what would help, then its tables, and the method with its reasons."""
    from topostream.views import tables
    from topostream.views.phrases import NodeNames

    out, on_screen = console(), sys.stdout.isatty()
    if topology.trust:
        out.print(printable(topology.trust), style="bold")
    for advice in topology.advice:
        out.print(f"- {printable(advice)}")
    out.print("\n" * bool(topology.trust or topology.advice) + headline(topology), style="bold")
    for key, table in tables(topology).items():
        if key in _SPARED:
            out.print("", set_table(key, table, out, MAX_ROWS if on_screen else None))
    names, linked = NodeNames(topology.nodes), frozenset().union(*topology.pairs)
    if topology.edges and (alone := [name for node, name in names.items() if node not in linked]):
        out.print(f"\nWithout an edge: {printable((listed if on_screen else ', '.join)(alone))}")
    if topology.resolver:
        out.print(f"\nMethod: {printable(topology.resolver)}", style="bold")
    for reason in topology.method.get("reasons", ()):
        out.print(f"  {printable(str(reason))}")


def warn(topology: "Topology") -> None:
    """Print the warnings on standard error."""
    for warning in topology.warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)


def set_table(key: str, table: "ResultTable", out: "Console", max_rows: int | None) -> "Table":
    """One of a result's tables, fitted to the width and the encoding of ``out`` and cut to ``max_rows``."""
    from rich import box
    from rich.cells import cell_len
    from rich.table import Column, Table
    from rich.text import Text

    numbers = _rows_to_show(table, max_rows)
    columns = {header: [printable(table.rows[k][c]) for k in numbers] for c, header in enumerate(table.headers)}
    if "strength" in columns:
        columns["strength"] = [f"{cell} {'▪' * _bar(float(cell))}" for cell in columns["strength"]]
    if max_rows and "meters" in columns:
        columns["meters"] = [listed(cell.split(", ")) for cell in columns["meters"]]
    if not out.encoding.startswith("utf"):
        columns = {header: [cell.translate(_TO_ASCII) for cell in cells] for header, cells in columns.items()}
    same_evidence = ("evidence",) if len(set(columns.get("evidence", ()))) == 1 else ()
    for spared in (*_SPARED[key], *same_evidence):
        if sum(max(map(cell_len, (header, *cells))) + COLUMN_GAP for header, cells in columns.items()) > out.width:
            columns.pop(spared, None)
    cut = f"{len(numbers)} of {len(table.rows):,} rows; -o report.html or a pipe gives all."
    shown = Table(
        *(Column(header, overflow="fold") for header in columns),
        box=box.SIMPLE_HEAD,
        show_edge=False,
        padding=(0, 0, 0, COLUMN_GAP - 1),
        caption=cut if len(numbers) < len(table.rows) else None,
        caption_justify="left",
    )
    for number, *cells in zip(numbers, *columns.values(), strict=True):
        shown.add_row(*map(Text, cells), style="italic yellow" if number in table.doubtful else None)
    return shown


def _bar(strength: float) -> int:
    return round(strength * BAR_CELLS) if 0 <= strength <= 1 else 0


def _rows_to_show(table: "ResultTable", max_rows: int | None) -> list[int]:
    """The first rows, but with up to half of the room for doubtful ones, so that a cut does not hide the doubt."""
    if max_rows is None:
        return list(range(len(table.rows)))
    doubtful = sorted(table.doubtful)[: max_rows // 2]
    return sorted(list(dict.fromkeys((*doubtful, *range(len(table.rows)))))[:max_rows])
