"""Reads the sources that the configuration names into their streams, and retries those that fail."""

import threading
import time
from collections.abc import Generator

from topostream.live.pacing import cut
from topostream.recordings import open_recording
from topostream.server.stream import Stream
from topostream.server.streams import Streams
from topostream.stages import Recording

FIRST_RETRY_SECONDS = 0.5
LAST_RETRY_SECONDS = 30.0
SYNC_SECONDS = 1.0
BATCH_ROWS = 4096
TASK = "reading the source"


class Feed:
    def __init__(self, streams: Streams, name: str, stopping: threading.Event) -> None:
        self._streams, self._name, self._stopping = streams, name, stopping
        self._delay = FIRST_RETRY_SECONDS

    def start(self) -> None:
        threading.Thread(target=self._run, name="topostream-feed", daemon=True).start()

    def _run(self) -> None:
        while not self._stopping.is_set():
            stream = self._streams.open(self._name)
            try:
                stream.raise_if_failed()
                recording = open_recording(list(stream.plan.table.source), stream.plan.settings)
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
        stream.monitor.notes["source"], synced = recording.notes, time.monotonic()
        try:
            for batch in cut(recording, BATCH_ROWS):
                stream.append(batch.slice(min(known, batch.num_rows)))
                known = max(known - batch.num_rows, 0)
                stream.health.report("source", TASK, None)
                self._delay = FIRST_RETRY_SECONDS
                if time.monotonic() - synced >= SYNC_SECONDS:
                    stream.sync()
                    synced = time.monotonic()
        finally:
            if isinstance(recording.batches, Generator):
                recording.batches.close()
        stream.sync()
