"""Opens whatever the user has as one recording.

Sources give tables as their files have them. What is common to all formats is put right here, once.
"""

import os
from dataclasses import replace
from functools import partial

from topostream.core.errors import InputError
from topostream.plugin_api.registry import installed
from topostream.plugin_api.settings import Settings
from topostream.plugin_api.stages import Recording
from topostream.recordings.clock_changes import steady
from topostream.recordings.flow import closing
from topostream.recordings.joining import join
from topostream.recordings.locations import expand, open_location
from topostream.recordings.normalising import normalised
from topostream.recordings.ordering import guarded
from topostream.recordings.parts import Part
from topostream.recordings.runs import levelled, parted
from topostream.recordings.tables import from_memory, is_reusable, several_tables
from topostream.timestamps.detection import SETTLED

__all__ = ["expand", "open_recording"]


def open_recording(data: object, settings: Settings, *, raw: bool = False) -> Recording:
    """``data`` as one recording. It is a path, folder, glob or URL; a table, frame or array; or a list of these.

    The result has ``time`` first, if the time is known: timestamps in nanoseconds, or seconds from an arbitrary start.
    Its rows are oldest first, and every other column holds floats, with ``unit`` metadata where the unit is known.
    With ``raw``, runs keep their own levels.
    """
    installed().check_options(settings.options)
    recording = guarded(parted(_opened(data, settings)))
    recording = recording if raw else levelled(recording)
    if recording.live and not settings.time_column:
        return recording  # It was opened without a look at its rows, which may yet show a time.
    tags = (recording.schema.metadata or {}) | {SETTLED: b"1"}
    batches = closing((batch.replace_schema_metadata(tags) for batch in recording), recording.batches)
    return replace(recording, schema=recording.schema.with_metadata(tags), batches=batches)


def _opened(data: object, settings: Settings) -> Recording:
    if isinstance(data, str | os.PathLike):
        data = [data]
    if isinstance(data, list | tuple) and all(isinstance(item, str | os.PathLike) for item in data):
        if not (locations := expand(data, settings.options)):
            raise InputError("No recording was given. Name a file, a folder or a URL.")
        open_file = partial(_open_file, settings=settings)
        if len(locations) == 1:
            return steady(open_file(locations[0]))
        return join(locations, partial(Part.survey, open_one=open_file), settings.files_are)
    if not (tables := several_tables(data, are_parts=bool(settings.files_are))):
        return steady(normalised(from_memory(data), settings, "the data"))

    def survey(name: str) -> Part:
        def open_table(name: str) -> Recording:
            return normalised(from_memory(tables[name]), settings, name)

        return Part.survey(name, open_table, reopens=is_reusable(tables[name]))

    return join(list(tables), survey, settings.files_are)


def _open_file(location: str, settings: Settings) -> Recording:
    return normalised(open_location(location, settings), settings, "standard input" if location == "-" else location)
