"""Reads the sources that the configuration names into their streams, and retries those that fail."""

import threading
import time
from collections.abc import Generator
from contextlib import closing, nullcontext

from topostream.core.errors import InputError
from topostream.live.pacing import cut
from topostream.plugin_api.stages import Recording
from topostream.recordings import open_recording
from topostream.server.stream import Stream
from topostream.server.streams import Streams

FIRST_RETRY_SECONDS = 0.5
LAST_RETRY_SECONDS = 30.0
SYNC_SECONDS = 1.0
SILENCE_SECONDS, SILENT_ROWS = 10.0, 10
"""A feed reconnects by itself; it counts as down once both have passed without a row."""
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
        for batch in recording if recording.live else cut(recording, BATCH_ROWS):
            stream.append(batch.slice(min(known, batch.num_rows)))
            known, now = max(known - batch.num_rows, 0), time.monotonic()
            if batch.num_rows:
                stream.health.report("source", TASK, None)
                self._delay, heard = FIRST_RETRY_SECONDS, now
            elif now - heard > max(SILENCE_SECONDS, SILENT_ROWS / (stream.monitor.engine.rate or 1)):
                stream.health.report("source", TASK, InputError(" ".join(["It is silent.", *recording.notes[-1:]])))
                heard = now
            if now - synced >= SYNC_SECONDS:
                stream.sync()
                synced = now
        stream.sync()
