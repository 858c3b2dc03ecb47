"""``topostream convert``: any source as one Parquet file."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from topostream.cli.options import READING, with_settings
from topostream.core.errors import InputError
from topostream.core.wording import counted, printable

if TYPE_CHECKING:
    from topostream.plugin_api.settings import Settings


def register(app: typer.Typer) -> None:
    app.command()(convert)


@with_settings(only=READING)
def convert(
    locations: Annotated[
        list[str],
        Argument(metavar="SOURCE... OUT.parquet", help="Files, folders, globs, - or a feed; then the output."),
    ],
    duration: Annotated[str | None, Option(metavar="SPAN", help="How long to read a feed; else until Ctrl-C.")] = None,
    rows: Annotated[int | None, Option(metavar="N", min=1, help="How many rows of a feed to read.")] = None,
    *,
    settings: "Settings",
) -> None:
    """Write any source as one Parquet file of raw values."""
    from topostream.cli.progress import progress
    from topostream.engine.saving import chosen_part, save
    from topostream.engine.stop_conditions import listen
    from topostream.recordings import expand, open_recording

    *sources, target = locations
    if not sources or "://" in target or not target.lower().endswith((".parquet", ".parq", ".pq")):
        raise InputError("Name the sources, then a local Parquet file: topostream convert data.csv data.parquet")
    if duration and rows:
        raise InputError("Give --duration or --rows, not both.")
    path = _checked_output(target, expand(sources, settings.options))
    recording = listen(open_recording(sources, settings, raw=True), duration or rows)
    with progress(recording, "Recording (Ctrl-C ends it)" if recording.live else "Converting") as followed:
        chosen = chosen_part(followed, settings)
        written = save(chosen, path)
    for note in chosen.notes:
        print(f"warning: {printable(note)}", file=sys.stderr)
    channels = counted(sum(name != "time" for name in chosen.schema.names), "channel")
    print(f"Wrote {counted(written, 'row')} of {channels} to {printable(target)}.", file=sys.stderr)


def _checked_output(target: str, sources: list[str]) -> Path:
    from urllib.parse import unquote

    path = Path(os.path.realpath(target))
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {target}: there is no folder {path.parent}; create it first.")
    if path.exists() and not path.is_file():
        raise InputError(f"Cannot write {target}: it is not a plain file; choose another name.")
    local = (unquote(source.removeprefix("file://")) if "://" in source else source for source in sources)
    if str(path) in map(os.path.realpath, local):
        raise InputError(f"Writing {target} would replace an input; choose another name or folder.")
    return path
