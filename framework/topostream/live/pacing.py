"""Plays a recording at a chosen speed."""

import math
import time
from collections.abc import Iterable, Iterator
from itertools import chain

import pyarrow as pa

from topostream.core.errors import InputError
from topostream.engine.engine import Engine
from topostream.plugin_api.settings import Settings
from topostream.plugin_api.stages import Recording

ROWS_THAT_TELL_THE_RATE = 500
TICK_SECONDS = 0.1


def parse_speed(text: str) -> float:
    """A multiple of real time; infinite for "max"."""
    try:
        speed = {"max": math.inf, "real": 1.0}.get(text.lower()) or float(text.lower().removesuffix("x"))
    except ValueError:
        speed = 0
    if not speed > 0:
        raise InputError(f"The speed cannot be {text!r}; give a multiple of real time, such as 1 or 10, or max.")
    return speed


def peek_rate(recording: Recording, settings: Settings) -> float | None:
    """Rows a second, as an engine would find it. The rows that this reads are put back."""
    engine, read = Engine(Settings(columns=settings.columns, rate=settings.rate, dates=settings.dates)), []
    for batch in recording:
        read.append(batch)
        engine.update(batch.slice(0, ROWS_THAT_TELL_THE_RATE))
        if sum(batch.num_rows for batch in read) >= ROWS_THAT_TELL_THE_RATE:
            break
    if not engine.samples:
        raise InputError("The recording has no rows to play.")
    recording.batches = chain(read, recording.batches)
    return engine.rate


def cut(batches: Iterable[pa.RecordBatch], rows: int) -> Iterator[pa.RecordBatch]:
    """The same rows, with a batch ending at every multiple of ``rows``."""
    done = 0
    for batch in batches:
        while batch.num_rows:
            piece = batch.slice(0, rows - done % rows)
            yield piece
            batch, done = batch.slice(piece.num_rows), done + piece.num_rows


def paced(batches: Iterable[pa.RecordBatch], rate: float | None, speed: float) -> Iterator[pa.RecordBatch]:
    """Each row no sooner than its time. Gaps take no time."""
    if speed == math.inf:
        return iter(batches)
    if rate is None:
        raise InputError("The recording has no time column, so it has no real time; give --rate, or --speed max.")
    return _on_time(cut(batches, max(1, round(rate * speed * TICK_SECONDS))), rate * speed)


def _on_time(batches: Iterable[pa.RecordBatch], rows_per_second: float) -> Iterator[pa.RecordBatch]:
    started, rows = time.monotonic(), 0
    for batch in batches:
        rows += batch.num_rows
        time.sleep(max(started + (rows - 1) / rows_per_second - time.monotonic(), 0))
        yield batch
