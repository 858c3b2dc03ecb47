"""``topostream history``: one graph for each hour or day of an archive."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from topostream.cli.options import with_settings
from topostream.core.errors import InputError
from topostream.core.wording import counted, printable

if TYPE_CHECKING:
    from topostream.plugin_api.settings import Settings


def register(app: typer.Typer) -> None:
    app.command()(history)


@with_settings(without=("window", "half_life"))
def history(
    files: Annotated[list[str], Argument(metavar="FILE...", help="Consecutive files, folders, globs or URLs.")],
    output: Annotated[str, Option("--output", "-o", metavar="OUT.parquet", help="A path or URL to write.")],
    every: Annotated[str, Option(metavar="DURATION", help="The length of a period, such as 1h or 1d.")] = "1h",
    dask: Annotated[str | None, Option(metavar="local|tcp://SCHEDULER", help="Learn on a cluster.")] = None,
    *,
    settings: "Settings",
) -> None:
    """Learn one graph for each hour or day, as Parquet."""
    from topostream import archive
    from topostream.recordings import expand

    if not output.partition("?")[0].lower().endswith(".parquet"):
        raise InputError(f"A history is written as Parquet; name the output like history.parquet, not {output}.")
    files = expand(files, settings.options)
    if _identity(output) in map(_identity, files):
        raise InputError(f"Writing {output} would replace an input; choose another name or folder.")
    notes: list[str] = []
    periods = archive.history(files, settings.replace(window=None, half_life=None), every, dask, notes)
    statuses = archive.write_history(periods, output)
    if short := statuses["collecting"]:
        notes.append(f"No graph for {counted(short, 'period')} with too few rows; a longer --every would give one.")
    for note in notes:
        print(f"warning: {printable(note)}", file=sys.stderr)
    print(f"Wrote {counted(statuses.total(), 'period')} to {printable(output)}.", file=sys.stderr)


def _identity(location: str) -> str:
    from urllib.parse import unquote

    path = unquote(location.removeprefix("file://")) if location.startswith("file://") else location
    return path if "://" in path else str(Path(path).resolve())
