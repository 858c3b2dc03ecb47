"""``topostream inspect``: what was understood of a recording."""

import json
import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from topostream.cli.options import READING, with_settings
from topostream.core.wording import counted, printable

if TYPE_CHECKING:
    from topostream.plugin_api.settings import Settings


def register(app: typer.Typer) -> None:
    app.command()(inspect)


@with_settings(only=(*READING, "rate", "exclude", "sites"))
def inspect(
    files: Annotated[
        list[str], Argument(metavar="FILE...", help="Files, folders, globs, - for standard input, or a feed.")
    ],
    as_json: Annotated[bool, Option("--json", help="Print the findings as JSON.")] = False,
    duration: Annotated[str | None, Option(metavar="SPAN", help="How long to read a feed.  [default: 5s]")] = None,
    *,
    settings: "Settings",
) -> None:
    """Show what is understood of a recording: channels, units, rate, gaps, and what is set aside."""
    from topostream.cli.progress import progress
    from topostream.conditioning import Conditioner
    from topostream.engine.stop_conditions import listen
    from topostream.recordings import open_recording

    recording = open_recording(files, settings)
    recording = listen(recording, duration or ("5s" if recording.live else None))
    conditioner = Conditioner(recording.schema, settings)
    with progress(recording, "Reading") as followed:
        for batch in followed:
            conditioner.push(batch)
    ended, _ = conditioner.pending()
    findings = ended.quality() | {"notes": [*recording.notes, *ended.warnings()]}
    if as_json:
        print(json.dumps(findings, allow_nan=False))
    else:
        encoding = sys.stdout.encoding
        print("\n".join(_report(findings)).encode(encoding, "backslashreplace").decode(encoding))


def _report(findings: dict[str, Any]) -> Iterator[str]:
    channels = findings["channels"]
    yield f"{counted(len(channels), 'channel')}, {counted(findings['rows'], 'row')}"
    yield from _timing(findings)
    rows = [(name, c["unit"] or "-", c["status"], f"{c['missing']:.1%}") for name, c in channels.items()]
    yield from _columns(("channel", "unit", "status", "missing"), rows)
    yield from _columns(("set aside", "why"), list(findings["set_aside"].items()))
    yield from _columns(("notes",), list(zip(findings["notes"])))


def _columns(header: tuple[str, ...], rows: Sequence[tuple[str, ...]]) -> Iterator[str]:
    if rows:
        lines = [header, *(tuple(map(printable, row)) for row in rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        yield ""
        yield from ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _timing(findings: dict[str, Any]) -> Iterator[str]:
    if findings["start"]:
        yield f"Time: {findings['start']} to {findings['end']}"
    elif findings["time_column"]:
        yield "Time: seconds, without a date"
    else:
        yield "Time: none, so the rows are taken as evenly spaced"
    if not (rate := findings["rate"]):
        yield "Rate: unknown; give it with --rate"
    else:
        yield f"Rate: {rate:.6g} Hz" + (f", a row every {1 / rate:,.6g} s" if rate < 1 else "")
    yield f"Gaps: {findings['gaps']:,}, with {counted(findings['missing_rows'], 'row')} missing"
    for key, label in (("repeated_rows", "Repeated"), ("ignored_rows", "Left out by time")):
        if findings[key]:
            yield f"{label}: {counted(findings[key], 'row')}"
