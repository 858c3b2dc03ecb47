"""Opens whatever the user has as one recording.

Sources give tables as their files have them. What is common to all formats is mended here, once.
"""

import os
from functools import partial

from topostream.core.errors import InputError
from topostream.plugin_api.registry import installed
from topostream.plugin_api.settings import Settings
from topostream.plugin_api.stages import Recording
from topostream.recordings.joining import join
from topostream.recordings.locations import expand, open_location
from topostream.recordings.normalising import mend
from topostream.recordings.tables import from_memory
from topostream.timestamps.clock import steady

__all__ = ["expand", "open_recording"]


def open_recording(data: object, settings: Settings) -> Recording:
    """``data`` is a path, folder, glob or URL, a list of them, or a table, frame, array or batches in memory.

    The result has ``time`` first, if the time is known: timestamps in nanoseconds, or seconds from an arbitrary start.
    Its rows are oldest first, and every other column holds floats, with ``unit`` metadata where the unit is known.
    """
    installed().check_options(settings.options)
    if isinstance(data, str | os.PathLike):
        data = [data]
    if not (isinstance(data, list | tuple) and all(isinstance(item, str | os.PathLike) for item in data)):
        return steady(mend(from_memory(data), settings, "the data"))
    if not (locations := expand(data, settings.options)):
        raise InputError("No recording was given. Name a file, a folder or a URL.")
    open_one = partial(_open_mended, settings=settings)
    return steady(open_one(locations[0])) if len(locations) == 1 else join(locations, open_one)


def _open_mended(location: str, settings: Settings) -> Recording:
    return mend(open_location(location, settings), settings, "standard input" if location == "-" else location)
