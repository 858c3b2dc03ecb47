"""The server's streams by name."""

import logging
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa

from topostream.core.errors import InputError, unknown_name
from topostream.core.wording import printable
from topostream.engine.engine import Engine
from topostream.plugin_api.settings import Settings
from topostream.server.errors import UnavailableError, UnknownStreamError
from topostream.server.settings import ServerSettings, StreamPlan
from topostream.server.storage.files import folder_name
from topostream.server.storage.store import Store
from topostream.server.stream import Stream

LONGEST_NAME = 200
STOPPING = "The server is stopping; send the rows again once it is back."

logger = logging.getLogger("topostream")


class Streams:
    """The open streams. ``plans`` are for those that the configuration names; any other gets ``settings``."""

    def __init__(self, settings: Settings, server: ServerSettings, plans: Mapping[str, StreamPlan]) -> None:
        self._settings, self._server, self._plans = settings, server, plans
        self._lock = threading.Lock()
        self._closed = False
        self._streams: dict[str, Stream] = {}
        for name in dict.fromkeys((*plans, *_stored_names(server.state_dir))):
            self._start(name)
        for stream in self:  # Only now, since solves would slow the recovery of the others.
            stream.refresh()

    def __iter__(self) -> Iterator[Stream]:
        return iter(sorted(self._streams.copy().values(), key=lambda stream: stream.name))

    def get(self, name: str) -> Stream:
        if (stream := self._streams.get(name)) is None:
            if self._server.state_dir:  # It may be missing because its folder cannot be read.
                Store(self._server.state_dir / folder_name(name)).label()
            raise UnknownStreamError(str(unknown_name("stream", name[:LONGEST_NAME], self._streams.copy())))
        return stream

    def open(self, name: str, first: pa.RecordBatch | None = None) -> Stream:
        """The stream, started if need be; but not for a ``first`` batch that it would refuse."""
        if stream := self._streams.get(name):
            return stream
        if first is not None:
            self._server.check_batch(first)
            self._server.check_channels(first, self._plan(name).settings)
            Engine(self._plan(name).settings).check(first)
        with self._lock:
            if self._closed:
                raise UnavailableError(STOPPING)
            if name not in self._streams and len(self._streams) >= self._server.max_streams:
                raise InputError(
                    f"The server is at its limit of {self._server.max_streams} streams; drop one, or raise "
                    "--max-streams."
                )
            return self._streams.get(name) or self._start(name)

    def drop(self, name: str) -> None:
        """Forget a stream and delete its state, but not its recordings. A configured one starts afresh."""
        with self._lock:
            self.get(name).close("It was dropped; write again to start it afresh.", erase=True)
            del self._streams[name]
            if name in self._plans:
                self._start(name)
        logger.info("Stream %r was dropped.", name)

    def close(self) -> None:
        with self._lock, ThreadPoolExecutor(8) as pool:
            self._closed = True
            list(pool.map(lambda stream: stream.close(STOPPING), self))

    def _plan(self, name: str) -> StreamPlan:
        return self._plans.get(name) or StreamPlan(self._settings)

    def _start(self, name: str) -> Stream:
        if not (0 < len(name) <= LONGEST_NAME and name.isprintable()):
            raise InputError(
                f"A stream's name is 1 to {LONGEST_NAME} printable characters, so it cannot be {name[:LONGEST_NAME]!r}."
            )
        self._streams[name] = stream = Stream(name, self._plan(name), self._server)
        if not stream.failure:
            logger.info("Stream %r (id %s) starts with %d rows.", name, stream.id, stream.monitor.engine.samples)
        for warning in stream.monitor.notes.get("state", ()):
            logger.warning("Stream %r: %s", name, printable(warning))
        return stream


def _stored_names(state_dir: Path | None) -> Iterator[str]:
    for folder in sorted(state_dir.glob("[0-9a-f]" * 24)) if state_dir else ():
        try:
            if label := Store(folder).label():
                yield label[0]
        except UnavailableError as error:
            logger.error("%s", error)
