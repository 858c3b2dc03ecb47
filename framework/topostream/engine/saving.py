"""Writes a recording's raw values as one Parquet file."""

import os
import secrets
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from topostream.columns.roles import understand
from topostream.conditioning.timing.selection import Selection
from topostream.core.errors import InputError
from topostream.plugin_api.settings import Settings
from topostream.plugin_api.stages import Recording
from topostream.recordings.flow import Batches, combine, gathered, peek
from topostream.recordings.runs import RUNS

_GROUP_CELLS = 1 << 20


def chosen_part(recording: Recording, settings: Settings) -> Recording:
    """The time and the channels of every quantity, as far as ``columns``, ``start`` and ``end`` choose them."""
    head, batches = peek(recording.batches, recording.schema, rows=64)
    layout = understand(head, settings, one_quantity=False)
    if not layout.channels:
        raise InputError(f"The recording has no channel. {' '.join(layout.notes)}")
    recording.notes += layout.notes
    time = layout.time
    names = [time.name, *layout.channels] if time else list(layout.channels)

    def selected() -> Batches:
        selection, count = None, 0
        for batch in filter(len, batches):
            ticks = time.read(batch[time.name]) if time else count + np.arange(len(batch))
            count += len(batch)
            selection = Selection(settings, time, int(ticks[0])) if selection is None else selection
            yield (batch.filter(~selection.ignores(ticks, ticks)) if selection else batch).select(names)

    tags = {key: value for key, value in (head.schema.metadata or {}).items() if key == RUNS}
    return replace(recording, schema=head.select(names).schema.with_metadata(tags), batches=selected())


def save(recording: Recording, path: Path) -> int:
    """The number of rows written. The file appears whole or not at all, but a feed that fails keeps its rows."""
    failures: list[BaseException] = []
    draft = path.with_name(f".topostream-{secrets.token_hex(8)}")
    try:
        rows = _write(
            _until_failure(recording, failures) if recording.live else recording.batches, recording.schema, draft
        )
        if rows:
            draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from None
    finally:
        draft.unlink(missing_ok=True)
    if failures:
        raise InputError(f"{failures[0]} The {rows:,} rows before that are in {path}.") if rows else failures[0]
    if not rows:
        raise InputError(f"No rows were read, so {path} was not written. Check the source, and --from and --to.")
    return rows


def _until_failure(batches: Recording, failures: list[BaseException]) -> Batches:
    try:
        yield from batches
    except InputError as error:
        failures.append(error)


def _write(batches: Batches, schema: pa.Schema, path: Path) -> int:
    rows = 0
    with path.open("xb") as file:
        with pq.ParquetWriter(file, schema, compression="zstd", use_dictionary=False) as writer:
            for group in filter(None, gathered(batches, _GROUP_CELLS)):
                writer.write_batch(whole := combine(group, schema))
                rows += whole.num_rows
        file.flush()
        os.fsync(file.fileno())
    return rows
