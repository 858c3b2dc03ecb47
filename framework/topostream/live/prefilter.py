"""Applies the choice of times and columns before rows are paced or sent, so that no time goes on the others."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from topostream.columns.roles import SAMPLE_ROWS, understand
from topostream.conditioning.timing.selection import Selection
from topostream.plugin_api.settings import Settings
from topostream.plugin_api.stages import Recording


def narrowed(recording: Recording, settings: Settings, *, columns: bool) -> tuple[Recording, Settings]:
    """The chosen rows, and with ``columns`` the chosen columns; and the settings that are left to apply."""
    if not (settings.start or settings.end or settings.exclude or (columns and settings.columns)):
        return recording, settings
    batches = _chosen(recording.batches, settings, columns=columns and bool(settings.columns))
    return replace(recording, batches=batches, rows=None), settings.replace(start=None, end=None, exclude=())


def _chosen(batches: Iterator[pa.RecordBatch], settings: Settings, *, columns: bool) -> Iterator[pa.RecordBatch]:
    layout, selection, read = None, None, 0
    for batch in batches:
        if not batch.num_rows:
            continue
        layout = layout or understand(batch.slice(0, SAMPLE_ROWS), settings)
        time = layout.time
        ticks = time.read(batch[time.name]) if time else np.arange(read, read + batch.num_rows)
        if selection is None:
            selection = Selection(settings, time, int(ticks[0]))
        read += batch.num_rows
        kept = batch.select([*([time.name] if time else []), *layout.channels]) if columns else batch
        yield kept.filter(pa.array(~selection.ignores(ticks, ticks)))
