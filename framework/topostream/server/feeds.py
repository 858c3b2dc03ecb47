"""Reads the sources that the configuration names into their streams, and retries those that fail."""

import logging
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import closing, nullcontext, suppress

import pyarrow as pa

from topostream.core.errors import InputError
from topostream.core.wording import printable
from topostream.plugin_api.registry import installed
from topostream.plugin_api.settings import Settings
from topostream.plugin_api.stages import Recording, Source
from topostream.recordings import open_recording
from topostream.server.errors import UnavailableError
from topostream.server.fitting import ColumnFit
from topostream.server.stream import Stream
from topostream.server.streams import Streams

FIRST_RETRY_SECONDS = 0.5
LAST_RETRY_SECONDS = 30.0
SYNC_SECONDS = 1.0
SILENCE_SECONDS, SILENT_ROWS = 10.0, 10
"""A feed reconnects by itself; it counts as down once both have passed without a row."""
BATCH_ROWS = 4096
TASK = "reading the source"
EXPECTED = "expected"
"""A source with an option of this name is told the stream's channels, so that it can wait for those it lacks."""

logger = logging.getLogger("topostream")


class SourceReader:
    """The thread that feeds one stream from its source. No batch is larger than ``max_batch_mb``."""

    def __init__(self, streams: Streams, name: str, max_batch_mb: float, stopping: threading.Event) -> None:
        self._max_cells = int(max_batch_mb * 2**20) // 16  # Half of the limit leaves room for the bitmaps.
        self._streams, self._name, self._stopping = streams, name, stopping
        self._delay = FIRST_RETRY_SECONDS

    def start(self) -> None:
        threading.Thread(target=self._run, name="topostream-feed", daemon=True).start()

    def _run(self) -> None:
        while not self._stopping.is_set():
            stream = self._streams.open(self._name)
            try:
                stream.raise_if_failed()
                recording = open_recording(list(stream.plan.table.source), _expecting(stream))
                with closing(recording.batches) if isinstance(recording.batches, Generator) else nullcontext():
                    self._read(recording, stream)
                if not recording.live:
                    return
            except (Exception, SystemExit) as error:
                if not stream.failure:
                    stream.health.report("source", TASK, error)
            self._stopping.wait(self._delay)
            self._delay = min(2 * self._delay, LAST_RETRY_SECONDS)

    def _read(self, recording: Recording, stream: Stream) -> None:
        # A file that is read again is told from new rows by its times; without any, by the count of rows.
        known = 0 if recording.live or "time" in recording.schema.names else stream.monitor.engine.samples
        stream.monitor.notes["source"] = recording.notes
        synced = heard = time.monotonic()
        for batch in self._fitted(recording, stream):
            stream.append(batch.slice(min(known, batch.num_rows)) if known else batch)
            known, now = max(known - batch.num_rows, 0), time.monotonic()
            if batch.num_rows:
                stream.health.report("source", TASK, None)
                self._delay, heard = FIRST_RETRY_SECONDS, now
            elif now - heard > max(SILENCE_SECONDS, SILENT_ROWS / (stream.monitor.engine.rate or 1)):
                stream.health.report("source", TASK, InputError(" ".join(["It is silent.", *recording.notes[-1:]])))
                heard = now
            if now - synced >= SYNC_SECONDS:
                with suppress(UnavailableError):  # It has been reported, and the next one may mend it.
                    stream.sync()
                synced = now
        stream.sync()

    def _fitted(self, recording: Recording, stream: Stream) -> Iterator[pa.RecordBatch]:
        schema = stream.monitor.engine.schema or recording.schema
        fit, rows = ColumnFit(recording.schema, schema), min(BATCH_ROWS, max(self._max_cells // len(schema), 1))
        stream.monitor.notes["columns"] = fit.notes
        for note in fit.notes:
            logger.warning("Stream %r: %s", self._name, printable(note))
        for batch in map(fit, recording):
            # A feed's empty batches tell that it is silent.
            yield from [batch] if len(batch) <= rows else (batch.slice(k, rows) for k in range(0, len(batch), rows))


def _expecting(stream: Stream) -> Settings:
    """The stream's settings, with its channels as the option `EXPECTED` if its source has one."""
    settings, locations, schema = stream.plan.settings, stream.plan.table.source, stream.monitor.engine.schema
    source = installed().claimant(Source, locations[0], settings.options) if schema and len(locations) == 1 else None
    if schema is None or source is None or EXPECTED not in type(source).model_fields:
        return settings
    return settings.replace(options={source.name: {EXPECTED: [name for name in schema.names if name != "time"]}})
