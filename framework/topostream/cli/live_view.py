"""Shows a replay's updates: redrawn in place on a terminal, and otherwise a line for each change."""

import json
import sys
from datetime import timedelta
from typing import TYPE_CHECKING, Self

from topostream.cli import terminal
from topostream.core.wording import counted, headline, printable

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.live import Live

    from topostream.core.topology import Change, Topology

CHANGES_SHOWN = 6
WARNINGS_SHOWN = 3


class LiveView:
    """``rows`` is how many to expect."""

    def __init__(self, rows: int | None, rate: float | None, *, as_json: bool) -> None:
        self._rows, self._rate, self._as_json = rows, rate, as_json
        self._changes: list[str] = []
        self._live: Live | None = None

    def __enter__(self) -> Self:
        if sys.stdout.isatty() and not self._as_json:
            from rich.live import Live

            self._live = Live("Waiting for rows.", console=terminal.console(), transient=True, auto_refresh=False)
            self._live.start(refresh=True)
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()
            print(*self._changes, sep="\n")

    def show(self, topology: "Topology") -> None:
        lines = [f"{self._when(topology)}  {_described(change)}" for change in topology.changes]
        self._changes += lines
        if self._as_json:
            print(json.dumps(topology.to_dict(), allow_nan=False), flush=True)
        elif self._live:
            self._live.update(self._screen(topology), refresh=True)
        elif lines:
            print(*lines, sep="\n", flush=True)

    def conclude(self, topology: "Topology") -> None:
        if not self._as_json:
            print(f"{counted(len(self._changes), 'change')} confirmed.\n")
            terminal.show(topology)
        terminal.warn(topology)

    def _when(self, topology: "Topology") -> str:
        elapsed = f"{timedelta(seconds=round(topology.samples / self._rate))}  " if self._rate else ""
        return f"{topology.time + '  ' if topology.time else elapsed}row {topology.samples:,}"

    def _screen(self, topology: "Topology") -> "RenderableType":
        from rich.console import Group
        from rich.progress_bar import ProgressBar
        from rich.text import Text

        return Group(
            Text(headline(topology), "bold"),
            Text(self._when(topology)),
            Group(ProgressBar(self._rows, topology.samples, width=60), "") if self._rows else "",
            Text("\n".join(self._changes[-CHANGES_SHOWN:]), "bold red") if self._changes else "No change so far.",
            *(Text(printable(warning), "yellow") for warning in topology.warnings[:WARNINGS_SHOWN]),
            "",
            terminal.edge_table(topology) if topology.edges else "",
        )


def _described(change: "Change") -> str:
    ends = change.source if change.target is None else f"{change.source} -- {change.target}"
    return f"{change.kind}  {printable(ends)}"
