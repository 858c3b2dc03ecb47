"""Checks for sources."""

import threading
import time
from collections.abc import Generator
from concurrent.futures import Future, wait
from itertools import islice
from pathlib import Path
from unittest import SkipTest

import pyarrow as pa

from topostream.core.errors import InputError
from topostream.plugin_api.stages import Recording, Source
from topostream.testing.check import require
from topostream.testing.example import Example, claims_its_example, leaves_others_alone

PATIENCE_SECONDS = 30.0
MAX_BATCHES = 20


def gives_numeric_channels(source: Source, example: Example) -> None:
    """It gives rows, with at least one numeric column."""
    recording, batches = _read(source, example.location())
    numeric = [kind for kind in recording.schema.types if pa.types.is_floating(kind) or pa.types.is_integer(kind)]
    require(numeric, f"No column is numeric: {recording.schema.types}.")
    require(any(map(len, batches)), "It gave no rows.")


def keeps_to_its_schema(source: Source, example: Example) -> None:
    """Every batch is a record batch with the recording's columns."""
    recording, batches = _read(source, example.location())
    for batch in batches:
        require(isinstance(batch, pa.RecordBatch), f"It gave a {type(batch).__name__}, not a pyarrow.RecordBatch.")
        require(batch.schema == recording.schema, f"A batch has the columns {batch.schema}, not {recording.schema}.")


def reads_the_same_twice(source: Source, example: Example) -> None:
    """Each opening of a recording starts from its first row."""
    recording, first = _read(source, location := example.location())
    if recording.live:
        raise SkipTest("The example is a live feed.")
    second = _read(source, location)[1]
    require([b.serialize() for b in first] == [b.serialize() for b in second], "The second reading differs.")


def refuses_a_damaged_file(source: Source, example: Example) -> None:
    """A damaged file is read, or raises InputError: never another error."""
    if not (original := Path(example.location())).is_file():
        raise SkipTest("The example is not a file.")
    with original.open("rb") as file:
        head = file.read(2**20)
    path = example.folder / original.name
    for content in head[: len(head) // 2], bytes(range(255, 0, -1)) * 4:
        path.write_bytes(content)
        try:
            _read(source, str(path))
        except InputError as error:
            require(str(error), "Its InputError has no message.")


def stops_when_closed(source: Source, example: Example) -> None:
    """A feed's batches are a generator, and closing it ends the feed's threads."""
    before = set(threading.enumerate())
    recording, _ = _read(source, example.location())
    if not recording.live:
        raise SkipTest("The example is not a live feed.")
    require(isinstance(recording.batches, Generator), "Its batches are not a generator, so they cannot be closed.")
    deadline = time.monotonic() + PATIENCE_SECONDS
    for thread in set(threading.enumerate()) - before:
        thread.join(deadline - time.monotonic())
        require(not thread.is_alive(), f"The thread {thread.name} still runs.")


def _read(source: Source, location: str) -> tuple[Recording, list[pa.RecordBatch]]:
    """The first batches, read in a thread so that a source that blocks fails rather than hangs."""
    result: Future[tuple[Recording, list[pa.RecordBatch]]] = Future()

    def read() -> None:
        try:
            recording = source.open(location)
            result.set_result((recording, _first_batches(recording)))
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=read, daemon=True).start()
    done, _ = wait([result], 2 * PATIENCE_SECONDS)
    require(done, "Reading blocks. A silent feed must yield empty batches, so that its reader can stop.")
    return result.result()


def _first_batches(recording: Recording) -> list[pa.RecordBatch]:
    try:
        if not recording.live:
            return list(islice(recording, MAX_BATCHES))
        deadline = time.monotonic() + PATIENCE_SECONDS
        for batch in recording:
            if len(batch) or time.monotonic() > deadline:
                return [batch, *islice(recording, 2)]
        return []
    finally:
        if isinstance(recording.batches, Generator):
            recording.batches.close()


CHECKS = (
    claims_its_example,
    leaves_others_alone,
    gives_numeric_channels,
    keeps_to_its_schema,
    reads_the_same_twice,
    refuses_a_damaged_file,
    stops_when_closed,
)
