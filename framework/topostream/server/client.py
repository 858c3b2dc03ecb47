"""Sends rows to a server, for ``replay --to``."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import pyarrow as pa
from pyarrow import flight

from topostream.core.errors import InputError
from topostream.live.pacing import cut
from topostream.server.settings import TOKEN_VARIABLE, token_from_environment

SCHEMES = ("grpc://", "grpc+tcp://", "grpc+tls://")
BATCH_CELLS = 1 << 18
START_UP_SECONDS = 10
"""How long a server that is just starting is waited for."""


class Client:
    """A connection to a server's Flight port, whose errors name a cause and a remedy."""

    def __init__(self, url: str, tls_ca: Path | None = None) -> None:
        if not url.startswith(SCHEMES):
            raise InputError(f"--to takes grpc://HOST:PORT or grpc+tls://HOST:PORT, not {url!r}; --until takes a time.")
        self._url = url
        token = token_from_environment()
        self._options = flight.FlightCallOptions(
            headers=[(b"authorization", f"Bearer {token}".encode())] if token else []
        )
        with self._explaining():
            self._client = flight.connect(url, tls_root_certs=tls_ca.read_bytes() if tls_ca else None)
            self._wait_for_server()

    def send(self, name: str, batches: Iterator[pa.RecordBatch]) -> int:
        """Send the batches to a stream, and return the number of rows, all of which the server has acknowledged."""
        if (first := next(batches, None)) is None:
            return 0
        rows = 0
        with self._explaining():
            writer, _ = self._client.do_put(flight.FlightDescriptor.for_path(name), first.schema, self._options)
            with writer:
                for batch in cut(chain([first], batches), max(BATCH_CELLS // first.num_columns, 1)):
                    writer.write_batch(batch)
                    rows += batch.num_rows
        return rows

    def topology(self, name: str) -> str:
        with self._explaining():
            (result,) = self._client.do_action(flight.Action("topology", name.encode()), self._options)
        return str(result.body.to_pybytes().decode())

    def _wait_for_server(self) -> None:
        deadline = time.monotonic() + START_UP_SECONDS
        while True:
            try:
                self._client.list_actions(self._options)
                return
            except flight.FlightUnavailableError as error:
                if "refused" not in str(error) or time.monotonic() > deadline:
                    raise
            time.sleep(0.25)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except flight.FlightUnauthenticatedError:
            raise InputError(f"The server at {self._url} needs its token; set {TOKEN_VARIABLE} to it.") from None
        except flight.FlightServerError as error:
            raise InputError(f"The server refused: {_message(error)}.") from None
        except (pa.ArrowException, OSError) as error:
            raise InputError(
                f"Cannot send to {self._url}: {_message(error)}. Check that `topostream serve` listens there."
            ) from None


def _message(error: Exception) -> str:
    """The error's own words, without what Flight and gRPC add."""
    text = str(error).rpartition("with message: ")[2]
    return text.partition(". Detail:")[0].partition(". gRPC client debug")[0].rstrip(".")
