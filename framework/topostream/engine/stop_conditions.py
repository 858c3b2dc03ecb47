"""Gives a live feed an end: a duration, or Ctrl-C."""

import signal
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import pyarrow as pa

from topostream.core.errors import InputError
from topostream.plugin_api.stages import Recording
from topostream.timestamps.span import Span


def listen(recording: Recording, duration: str | int | None = None) -> Recording:
    """A feed that ends after ``duration`` by the clock or in rows, or on Ctrl-C or SIGTERM. Files pass unchanged."""
    if not recording.live:
        if duration is not None:
            raise InputError("A duration is for live feeds; choose a part of a recording with --from and --to.")
        return recording
    span = None if duration is None else Span.parse(duration)
    seconds, rows = (None, None) if span is None else (span.amount, None) if span.timed else (None, int(span.amount))
    return replace(recording, batches=_until_stopped(recording.batches, seconds, rows), rows=rows)


def _until_stopped(
    batches: Iterator[pa.RecordBatch], seconds: float | None, rows: int | None
) -> Iterator[pa.RecordBatch]:
    start, taken = time.monotonic(), 0
    try:
        # A second Ctrl-C breaks into a source that waits in silence.
        with _stop_requests() as stop, suppress(KeyboardInterrupt):
            for batch in batches:
                yield batch if rows is None else batch.slice(0, rows - taken)
                taken += batch.num_rows
                if stop.is_set() or (rows and taken >= rows) or (seconds and time.monotonic() - start >= seconds):
                    break
    finally:
        if isinstance(batches, Generator):
            batches.close()


@contextmanager
def _stop_requests() -> Iterator[threading.Event]:
    """The first signal only sets the event, so that it cannot leave a batch half taken."""
    stop = threading.Event()

    def request(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    watched = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, request) for number in watched}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
