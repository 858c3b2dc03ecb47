"""Starts and stops the parts of a server."""

import ctypes
import gc
import logging
import os
import signal
import socket
import ssl
import sys
import threading
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from typing import NoReturn, Self

import pyarrow as pa
import uvicorn

from topostream.core.blas import single_threaded
from topostream.core.errors import InputError
from topostream.live.monitor import Monitor
from topostream.live.pacing import paced, peek_rate
from topostream.network_files.coordinates import read_coordinates
from topostream.plugin_api.registry import installed
from topostream.plugin_api.settings import Settings
from topostream.plugin_api.stages import Recording
from topostream.server.errors import UnavailableError
from topostream.server.feeds import SourceReader
from topostream.server.flight import FlightService
from topostream.server.http import build_app
from topostream.server.settings import ServerSettings, StreamPlan, token_from_environment, validated
from topostream.server.storage.files import claim
from topostream.server.streams import Streams

GRACE_SECONDS = 2
TICK_SECONDS = 1.0
THREAD_SWITCH_SECONDS = 0.0002
"""Taking a batch gives up the interpreter's lock hundreds of times, and must get it back soon from a solve."""
OBJECTS_BETWEEN_COLLECTIONS = 50_000
"""A batch makes an object for each column. With Python's 700, collecting takes half of a wide feed's time."""


class Server:
    """The Flight and HTTP server. It listens while it is entered, and leaving it saves every stream."""

    def __init__(
        self, settings: Settings, server: ServerSettings, plans: Mapping[str, StreamPlan] | None = None
    ) -> None:
        self._settings, self._server, self._plans = settings, server, plans or {}
        self._token = token_from_environment()
        self._stopping = threading.Event()
        self._running = ExitStack()
        self._check()

    def __enter__(self) -> Self:
        server, tls = self._server, self._server.tls_cert is not None
        host = f"[{server.host}]" if ":" in server.host else server.host
        with ExitStack() as running:
            listener = running.enter_context(_listen(server.host, server.http_port, "--http-port"))
            _listen(server.host, server.port, "--port").close()
            for folder in {folder.resolve() for folder in (server.state_dir, server.record_dir) if folder}:
                running.enter_context(claim(folder))
            self.streams = Streams(self._settings, server, self._plans)
            fronts = running.enter_context(ExitStack())
            running.callback(self.streams.close)
            running.callback(self._stopping.set)
            location = f"{'grpc+tls' if tls else 'grpc'}://{host}"
            self.flight_url = f"{location}:{self._start_flight(f'{location}:{server.port}', fronts)}"
            self.http_url = f"{'https' if tls else 'http'}://{host}:{listener.getsockname()[1]}"
            self._start_http(listener, fronts)
            for name, plan in self._plans.items():
                if plan.table.source:
                    SourceReader(self.streams, name, server.max_batch_mb, self._stopping).start()
            self._running = running.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    def run(self, *, beside: threading.Thread | None = None) -> NoReturn:
        """Serve until SIGTERM or Ctrl-C, then end the process. ``beside`` is started once it listens."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self._stopping.set())
        sys.setswitchinterval(THREAD_SWITCH_SECONDS)
        gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
        logging.getLogger("topostream").setLevel(logging.INFO)
        with single_threaded(), self:
            print(f"Flight: {self.flight_url}\nDashboard: {self.http_url}", file=sys.stderr, flush=True)
            if beside:
                beside.start()
            # A signal that lands on another thread is handled only when this one wakes.
            while not self._stopping.wait(TICK_SECONDS):
                _return_free_memory()
        # Everything is saved. A solve or a client's open call would keep the interpreter from exiting cleanly.
        logging.shutdown()
        sys.stdout.flush()
        os._exit(0)

    def _check(self) -> None:
        """Refuse a bad configuration now, not when a stream first needs it."""
        server = self._server
        server.check_exposure(self._token)
        for plan in (StreamPlan(self._settings), *self._plans.values()):
            Monitor(plan.settings)
            for target in (*server.outputs, *plan.table.outputs):
                installed().sink_for(target, plan.settings.options)
            if plan.table.coordinates:
                read_coordinates(plan.table.coordinates)
        if server.tls_cert:
            try:
                ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(server.tls_cert, server.tls_key, password="")
            except OSError as error:
                raise InputError(
                    f"Cannot use {server.tls_cert} and {server.tls_key} for TLS: {error.strerror}. "
                    "Give a PEM certificate and its unencrypted key."
                ) from None

    def _start_flight(self, location: str, fronts: ExitStack) -> int:
        try:
            service = FlightService(location, self.streams, self._server, self._token)
        except pa.ArrowException as error:
            raise InputError(f"Cannot listen on {location}: {error}") from None
        # Shutting down waits for every open call, and a client may keep one open for ever.
        shutting_down = threading.Thread(target=service.shutdown, daemon=True)
        fronts.callback(shutting_down.join, GRACE_SECONDS)
        fronts.callback(shutting_down.start)
        return int(service.port)

    def _start_http(self, listener: socket.socket, fronts: ExitStack) -> None:
        config = uvicorn.Config(
            build_app(self.streams, self._token),
            ssl_certfile=self._server.tls_cert,
            ssl_keyfile=self._server.tls_key,
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            server_header=False,
            timeout_graceful_shutdown=GRACE_SECONDS,
        )
        http = uvicorn.Server(config)
        thread = threading.Thread(target=http.run, args=([listener],), name="topostream-http", daemon=True)
        thread.start()
        fronts.callback(thread.join, 2 * GRACE_SECONDS)
        fronts.callback(setattr, http, "should_exit", True)


def serve_recording(
    recording: Recording,
    settings: Settings,
    *,
    name: str = "demo",
    speed: float = 1.0,
    every: str | None = None,
    port: int = 8815,
    http_port: int = 8816,
) -> None:
    """Play ``recording`` into a server on loopback, which runs until SIGTERM or Ctrl-C."""
    rate = peek_rate(recording, settings)
    batches = paced(recording, rate, speed)
    server = Server(
        settings, validated(ServerSettings, {"port": port, "http_port": http_port, "every": every}, "setting")
    )

    def play() -> None:
        with suppress(UnavailableError):  # The server is stopping.
            for batch in batches:
                server.streams.open(name).append(batch)

    server.run(beside=threading.Thread(target=play, daemon=True))


def _return_free_memory() -> None:
    """Give freed memory back. glibc keeps the most that each thread ever used, and many threads solve here."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def _listen(host: str, port: int, flag: str) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise InputError(f"Cannot listen on {host}, port {port}: {cause}. Choose another {flag} or --host.") from None
