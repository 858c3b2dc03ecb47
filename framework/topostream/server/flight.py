"""The Arrow Flight service."""

import json
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from typing import Any

import pyarrow as pa
from pyarrow import flight

from topostream.core.errors import InputError, unknown_name
from topostream.core.topology import Topology
from topostream.live.outputs import Mailbox
from topostream.server.auth import REFUSAL, is_authorized
from topostream.server.errors import UnavailableError, describe
from topostream.server.settings import ServerSettings
from topostream.server.stream import Stream
from topostream.server.streams import Streams

MAX_WRITERS = 256
LONGEST_MESSAGE = 1000
"""An error travels in gRPC's metadata, which is small."""
UPDATE_SCHEMA = pa.schema({"samples": pa.int64(), "status": pa.string(), "topology": pa.string()})
ACTIONS = {
    "topology": "The topology of the stream named in the body, as JSON, covering every row acknowledged so far.",
    "changes": "The last confirmed changes, and other events, of the stream named in the body, as JSON.",
    "drop": "Forget the stream named in the body and delete its saved state. Recordings stay.",
}

logger = logging.getLogger("topostream")


class _TokenCheck(flight.ServerMiddlewareFactory):  # type: ignore[misc]
    def __init__(self, token: str | None) -> None:
        self._token = token

    def start_call(self, info: flight.CallInfo, headers: dict[str, list[str]]) -> None:
        if not is_authorized(headers.get("authorization", [""])[0], self._token):
            raise flight.FlightUnauthenticatedError(REFUSAL)


@contextmanager
def _answering() -> Iterator[None]:
    """A context that turns any error into one sentence for the client, never a traceback."""
    try:
        yield
    except flight.FlightError:
        raise
    except (Exception, SystemExit) as error:
        if not isinstance(error, InputError):
            logger.error("A Flight call failed.", exc_info=error)
        kind = flight.FlightUnavailableError if isinstance(error, UnavailableError) else flight.FlightServerError
        raise kind(describe(error)[:LONGEST_MESSAGE]) from None


class FlightService(flight.FlightServerBase):  # type: ignore[misc]
    """The Arrow Flight service, which listens from the moment that it is made."""

    def __init__(self, location: str, streams: Streams, settings: ServerSettings, token: str | None) -> None:
        self._streams = streams
        self._writers = threading.Semaphore(MAX_WRITERS)
        cert, key = settings.tls_cert, settings.tls_key
        certificates = [(cert.read_bytes(), key.read_bytes())] if cert and key else None
        super().__init__(location, tls_certificates=certificates, middleware={"token": _TokenCheck(token)})

    def do_put(self, context: Any, descriptor: flight.FlightDescriptor, reader: Any, writer: Any) -> None:
        with _answering(), self._receiving(descriptor, reader) as (stream, batches):
            for batch in batches:
                stream.append(batch)

    def do_exchange(self, context: Any, descriptor: flight.FlightDescriptor, reader: Any, writer: Any) -> None:
        writer.begin(UPDATE_SCHEMA)
        with _answering(), self._receiving(descriptor, reader) as (stream, batches), _sending(writer) as send:
            stream.monitor.listeners.append(send)
            try:
                for batch in batches:
                    stream.append(batch)
                stream.sync()
                last = stream.monitor.update(settle=True)
            finally:
                stream.monitor.listeners.remove(send)
            send(last)

    def do_get(self, context: Any, ticket: flight.Ticket) -> flight.RecordBatchStream:
        with _answering():
            stream = self._streams.get(_text(ticket.ticket))
            stream.raise_if_failed()
            return flight.RecordBatchStream(stream.monitor.update(settle=True).to_arrow())

    def do_action(self, context: Any, action: flight.Action) -> list[bytes]:
        with _answering():
            if action.type not in ACTIONS:
                raise unknown_name("action", action.type, ACTIONS)
            stream = self._streams.get(_text(action.body.to_pybytes()))
            if action.type == "topology":
                return [_json(stream.current().to_dict()).encode()]
            if action.type == "changes":
                return [_json(stream.timeline()).encode()]
            self._streams.drop(stream.name)
            return []

    def list_actions(self, context: Any) -> list[tuple[str, str]]:
        return list(ACTIONS.items())

    def list_flights(self, context: Any, criteria: bytes) -> list[flight.FlightInfo]:
        return [_info(stream) for stream in self._streams]

    def get_flight_info(self, context: Any, descriptor: flight.FlightDescriptor) -> flight.FlightInfo:
        with _answering():
            return _info(self._streams.get(_name(descriptor)))

    def get_schema(self, context: Any, descriptor: flight.FlightDescriptor) -> flight.SchemaResult:
        return flight.SchemaResult(self.get_flight_info(context, descriptor).schema)

    @contextmanager
    def _receiving(
        self, descriptor: flight.FlightDescriptor, reader: Any
    ) -> Iterator[tuple[Stream, Iterator[pa.RecordBatch]]]:
        """A writer's stream and its batches. Whatever was taken is on disk before the call returns."""
        if not self._writers.acquire(blocking=False):
            raise UnavailableError(f"The server is at its limit of {MAX_WRITERS} open writers; close one.")
        try:
            name, batches = _name(descriptor), _batches(reader)
            first = next(batches, None)
            stream = self._streams.open(name, first)
            try:
                yield stream, batches if first is None else chain([first], batches)
            finally:
                stream.sync()
        finally:
            self._writers.release()


def _batches(reader: Any) -> Iterator[pa.RecordBatch]:
    for chunk in reader:
        if chunk.data is not None:
            chunk.data.validate(full=True)
            yield chunk.data


@contextmanager
def _sending(writer: Any) -> Iterator[Callable[[Topology], None]]:
    """A function that sends updates on their own thread, so a client that reads only at the end does not deadlock."""
    mailbox = Mailbox()

    def run() -> None:
        last = None
        with suppress(pa.ArrowException, OSError):  # The client has left, which the reading side finds too.
            for topology in mailbox:
                if topology != last:
                    row = [[topology.samples], [topology.status], [_json(topology.to_dict())]]
                    writer.write_batch(pa.record_batch(row, schema=UPDATE_SCHEMA))
                last = topology

    sender = threading.Thread(target=run, name="topostream-exchange", daemon=True)
    sender.start()
    try:
        yield mailbox.put
    finally:
        mailbox.close()
        sender.join()


def _info(stream: Stream) -> flight.FlightInfo:
    """A stream's description. The schema is that of `do_get`; the count of records is of the rows received."""
    descriptor, endpoint = (
        flight.FlightDescriptor.for_path(stream.name),
        flight.FlightEndpoint(stream.name.encode(), []),
    )
    return flight.FlightInfo(Topology(()).to_arrow().schema, descriptor, [endpoint], stream.monitor.engine.samples, -1)


def _name(descriptor: flight.FlightDescriptor) -> str:
    if len(descriptor.path or ()) != 1:
        raise InputError("Name the stream with FlightDescriptor.for_path(NAME).")
    return _text(descriptor.path[0])


def _text(name: bytes) -> str:
    try:
        return name.decode()
    except UnicodeDecodeError:
        raise InputError("A stream's name must be UTF-8.") from None


def _json(value: object) -> str:
    return json.dumps(value, allow_nan=False)
