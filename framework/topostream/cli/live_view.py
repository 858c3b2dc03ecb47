"""Shows a replay's updates: redrawn in place on a terminal, and otherwise a line for each change."""

import json
import sys
from collections import deque
from datetime import timedelta
from typing import TYPE_CHECKING, Self

from topostream.cli import terminal
from topostream.core.wording import counted, headline, printable

if TYPE_CHECKING:
    from rich.console import Console, RenderableType
    from rich.live import Live

    from topostream.core.topology import Change, Event, Topology

CHANGES_SHOWN = 6
EVENTS_SHOWN = 3
EVENTS_KEPT = 20
"""The latest ones are listed at the end."""
WARNINGS_SHOWN = 3


class LiveView:
    """The display of a replay. ``rows`` is how many to expect, and ``rate`` how many come in a second."""

    def __init__(self, rows: int | None, rate: float | None, *, as_json: bool) -> None:
        self._rows, self._rate, self._as_json = rows, rate, as_json
        self._changes: list[str] = []
        self._events: deque[str] = deque(maxlen=EVENTS_KEPT)
        self._withdrawals = self._event_count = 0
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
            _print(*self._changes)

    def show(self, topology: "Topology") -> None:
        """Show one update."""
        from topostream.views.phrases import disturbances

        if self._as_json:
            print(json.dumps(topology.to_dict(), allow_nan=False), flush=True)
            return
        lines = [self._change_line(change, topology) for change in topology.changes]
        self._changes += lines
        self._withdrawals += sum(change.withdraws for change in topology.changes)
        events = disturbances(topology)
        self._events += (self._event_line(event, topology) for event in events)
        self._event_count += len(events)
        if self._live:
            self._live.update(self._screen(topology, self._live.console), refresh=True)
        else:
            _print(*lines)

    def conclude(self, topology: "Topology") -> None:
        """Print the count of changes, the events and the last graph."""
        if not self._as_json:
            standing = max(len(self._changes) - 2 * self._withdrawals, 0)
            withdrawn = f", and {self._withdrawals:,} withdrawn" if self._withdrawals else ""
            _print(f"{counted(standing, 'change')} confirmed{withdrawn}.", "")
            if self._events:
                latest = f"; the last {EVENTS_KEPT}" if self._event_count > EVENTS_KEPT else ""
                _print(f"{counted(self._event_count, 'event')} that changed no edge{latest}:", *self._events, "")
            terminal.show(topology)
        terminal.warn(topology)

    def _change_line(self, change: "Change", topology: "Topology") -> str:
        from topostream.views.phrases import NodeNames, change_remarks, ends_text

        names = NodeNames(topology.nodes)
        said = " ".join((*change_remarks(change, names, "--"), change.evidence or "")).strip()
        ends = ends_text(names, change.source, change.target, "--")
        return _line(self._when(topology, change), change.kind, ends, said)

    def _event_line(self, event: "Event", topology: "Topology") -> str:
        from topostream.views.phrases import NodeNames

        node = NodeNames(topology.nodes)[event.node or ""]
        return _line(self._when(topology, event), event.kind, node, event.evidence or "")

    def _when(self, topology: "Topology", happening: "Change | Event | None" = None) -> str:
        """When something happened, to the row; or, where that is not known, when the update was made."""
        time, row, decimals = topology.time, topology.samples, 0
        if happening and happening.sample is not None:
            time, row, decimals = happening.time, happening.sample, 3
        if not time and self._rate:
            time = str(timedelta(seconds=round(row / self._rate, decimals))).removesuffix("000")
        return _line(time or "", f"row {row:,}")

    def _screen(self, topology: "Topology", out: "Console") -> "RenderableType":
        from rich.console import Group
        from rich.progress_bar import ProgressBar
        from rich.text import Text

        from topostream.views import tables

        edges = tables(topology).get("edges")
        return Group(
            *(Text(printable(line), "bold") for line in (topology.trust, headline(topology)) if line),
            Text(self._when(topology)),
            Group(ProgressBar(self._rows, topology.samples, width=60), "") if self._rows else "",
            Text("\n".join(self._changes[-CHANGES_SHOWN:]), "bold red") if self._changes else "No change so far.",
            *(Text(f"event: {line}", "dim") for line in list(self._events)[-EVENTS_SHOWN:]),
            *(Text(printable(warning), "yellow") for warning in topology.warnings[:WARNINGS_SHOWN]),
            "",
            terminal.set_table("edges", edges, out, out.height) if edges else "",
        )


def _line(*parts: str) -> str:
    return printable("  ".join(filter(None, parts)))


def _print(*lines: str) -> None:
    """Print at once, and spell out what the output's encoding lacks."""
    if lines:
        encoding = sys.stdout.encoding or "utf-8"
        print("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding), flush=True)
