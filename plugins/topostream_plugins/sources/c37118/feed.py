"""Runs the clients of a live feed in one background thread."""

import asyncio
import queue
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, wait
from functools import partial
from time import monotonic

from topostream_plugins.sources.c37118.address import Address
from topostream_plugins.sources.c37118.alignment import Aligner, Row
from topostream_plugins.sources.c37118.client import Client
from topostream_plugins.sources.c37118.configuration import Configuration
from topostream_plugins.sources.c37118.device import Note, Reading

BATCH_SECONDS = 0.1
MAX_QUEUED_FRAMES = 20_000
"""Past this the sockets are left unread until the caller catches up."""


class Feed:
    """Connected while it is entered."""

    def __init__(self, addresses: Sequence[Address], timeout: float, note: Note) -> None:
        self.labels = [str(address) for address in addresses]
        self.configurations: list[list[Configuration]] = []
        self._clients = [Client(a, timeout, partial(self._deliver, k), note) for k, a in enumerate(addresses)]
        self._queue: queue.Queue[tuple[int, Reading, float]] = queue.Queue()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()), name="c37118", daemon=True)

    def __enter__(self) -> "Feed":
        self._thread.start()
        try:
            futures = [client.configuration for client in self._clients]
            while not all(future.done() for future in futures):
                self._check_running()
                for future in wait(futures, BATCH_SECONDS, FIRST_EXCEPTION).done:
                    future.result()
            self.configurations = [[future.result()] for future in futures]
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join(timeout=2)  # Only a name lookup, which cannot be interrupted, takes longer.

    def rows(self, aligner: Aligner) -> Iterator[list[Row]]:
        """What has become ready in each `BATCH_SECONDS`, for ever."""
        while True:
            self._check_running()
            deadline = monotonic() + BATCH_SECONDS
            # Waits are judged by the arrivals seen so far, so that a slow caller makes no device late.
            now = 0.0
            try:
                while (left := deadline - monotonic()) > 0:
                    device, reading, now = self._queue.get(timeout=left)
                    aligner.add(device, reading, now)
            except queue.Empty:
                now = deadline
            yield aligner.release(now)

    def _check_running(self) -> None:
        if not self._thread.is_alive():
            raise RuntimeError("The thread that reads the PMUs has failed.")

    async def _run(self) -> None:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(client.run()) for client in self._clients]
            while not self._stop.is_set():
                await asyncio.sleep(BATCH_SECONDS)
            for task in tasks:
                task.cancel()

    async def _deliver(self, device: int, reading: Reading) -> None:
        while self._queue.qsize() >= MAX_QUEUED_FRAMES:
            await asyncio.sleep(BATCH_SECONDS)
        self._queue.put((device, reading, monotonic()))
