"""Opens whatever the user has as one recording."""

import os
from collections.abc import Iterable
from itertools import chain

import numpy as np
import pyarrow as pa

from topostream.errors import InputError
from topostream.registry import installed
from topostream.settings import Settings
from topostream.stages import Recording, Source


def expand(locations: Iterable[str | os.PathLike[str]]) -> list[str]:
    return [os.fspath(location) for location in locations]


def open_recording(data: object, settings: Settings) -> Recording:
    """``data`` is a path or URL, a list of them, or a table in memory."""
    if isinstance(data, str | os.PathLike):
        data = [data]
    if isinstance(data, list | tuple):
        parts = [_open(location, settings) for location in expand(data)]
        return parts[0] if len(parts) == 1 else Recording(parts[0].schema, chain(*parts))
    if isinstance(data, np.ndarray):
        data = {str(k): column for k, column in enumerate(data.T)}
    table = pa.table(data)
    return Recording(table.schema, iter(table.to_batches(8192)), table.num_rows)


def _open(location: str, settings: Settings) -> Recording:
    for source in installed().build_all(Source, settings.options):
        if source.claims(location):
            return source.open(location)
    raise InputError(f"No source reads {location}.")
