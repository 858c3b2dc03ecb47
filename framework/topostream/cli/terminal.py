"""Shows results in a terminal."""

import io
import sys
from typing import TYPE_CHECKING

from topostream.core.wording import ARROWS, headline, p_value_text
from topostream.core.wording import printable as printable

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

    from topostream.core.topology import Topology

BAR_CELLS = 10
PIPE_COLUMNS = 10_000
"""Where no person is reading, lines are not wrapped."""
PLAIN_ARROWS = {"forward": "->", "backward": "<-", "both": "<->", "unknown": "--"}


def console() -> "Console":
    """Standard output, on which text is never read as markup."""
    from rich.console import Console

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name that the encoding lacks must not end the run.
    return Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else PIPE_COLUMNS)


def show(topology: "Topology") -> None:
    """Print the edges, the hidden nodes, and the method with its reasons."""
    out = console()
    out.print(headline(topology), style="bold")
    if topology.edges:
        out.print("", edge_table(topology, plain=not out.encoding.startswith("utf")))
    if topology.hidden:
        out.print("", _hidden_table(topology))
    linked = frozenset().union(*topology.pairs)
    if topology.edges and (alone := [node.id for node in topology.nodes if node.id not in linked]):
        out.print(f"\nWithout an edge: {printable(', '.join(alone))}")
    if topology.resolver:
        out.print(f"\nMethod: {printable(topology.resolver)}", style="bold")
    for reason in topology.method.get("reasons", ()):
        out.print(f"  {printable(str(reason))}")


def warn(topology: "Topology") -> None:
    """Print the warnings on standard error."""
    for warning in topology.warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)


def edge_table(topology: "Topology", *, plain: bool = False) -> "Table":
    """One row an edge. ``plain`` keeps to ASCII, for outputs that take nothing else."""
    arrows, block = (PLAIN_ARROWS, "#") if plain else (ARROWS, "▪")
    table = _table("source", "", "target", "strength", "p-value")
    for edge in topology.edges:
        strength = f"{edge.strength:.2f} {block * round(edge.strength * BAR_CELLS)}"
        _add_row(table, edge.source, arrows[edge.direction], edge.target, strength, p_value_text(edge.p_value))
    return table


def _hidden_table(topology: "Topology") -> "Table":
    table = _table("hidden node", "support", "p-value", "neighbours")
    for node in topology.nodes:
        if node.hidden:
            around = topology.neighbours(node.id)
            support = "-" if node.support is None else f"{node.support:,.1f}"
            neighbours = ", ".join(other.id for other in topology.nodes if other.id in around)
            _add_row(table, node.id, support, p_value_text(node.p_value), neighbours)
    return table


def _table(*headers: str) -> "Table":
    from rich import box
    from rich.table import Column, Table

    return Table(*(Column(header, overflow="fold") for header in headers), box=box.SIMPLE_HEAD, show_edge=False)


def _add_row(table: "Table", *cells: str) -> None:
    from rich.text import Text

    table.add_row(*(Text(printable(cell)) for cell in cells))
