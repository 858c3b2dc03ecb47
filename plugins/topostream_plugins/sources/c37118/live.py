"""Runs the links of a live feed in one background thread."""

import asyncio
import threading
from collections.abc import Callable, Iterator, Sequence
from time import monotonic, sleep
from typing import Self

from topostream import InputError
from topostream_plugins.sources.c37118.address import Address
from topostream_plugins.sources.c37118.alignment import FrameAligner, Row
from topostream_plugins.sources.c37118.client import DeviceClient
from topostream_plugins.sources.c37118.configuration import FrameConfiguration
from topostream_plugins.sources.c37118.device import Device
from topostream_plugins.sources.c37118.inbox import POLL_SECONDS, Inbox, next_poll
from topostream_plugins.sources.c37118.link import DeviceLink
from topostream_plugins.sources.c37118.listener import PortListener
from topostream_plugins.sources.c37118.notes import Notes
from topostream_plugins.sources.c37118.ports import UdpPorts

BATCH_SECONDS, LONGEST_BATCH_SECONDS = 0.1, 0.25
COLUMNS_A_SECOND = 10_000
"""A batch costs by its columns and hardly by its rows, so a wide feed gets fewer. The longest still serves an alarm."""


class LiveTraffic:
    """The frames of live devices, which are connected while it is entered.

    With ``partial``, entering succeeds if any address answers, and the others go on being tried.
    """

    def __init__(self, addresses: Sequence[Address], timeout: float, note: Notes, *, partial: bool) -> None:
        self.labels: list[str] = []
        self.configurations: list[list[FrameConfiguration]] = []
        self._note, self._partial = note, partial
        self._inbox, self._ports = Inbox(), UdpPorts(note)
        self._links: list[DeviceLink] = [
            (PortListener if a.transport == "listen" else DeviceClient)(a, timeout, self._inbox, self._ports, note)
            for a in addresses
        ]
        self._indices: dict[Device, int | None] = {}
        self._stop = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()), name="c37118", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        try:
            self._await_configurations()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join(timeout=2)  # Only a name lookup, which cannot be interrupted, takes longer.

    def rows(
        self, aligner: FrameAligner, admit: Callable[[FrameConfiguration], int | None], columns: int
    ) -> Iterator[list[Row]]:
        """The rows that have become ready, several times a second and for ever. ``admit`` indexes a late device."""
        due, interval = monotonic(), min(max(columns / COLUMNS_A_SECOND, BATCH_SECONDS), LONGEST_BATCH_SECONDS)
        while True:
            self._check_running()
            sleep(max(due - monotonic(), 0))
            due = monotonic() + interval
            deliveries, now = self._inbox.take()
            for device, readings, holds_frames, arrival, _ in deliveries:
                if readings and device not in self._indices:
                    self._indices[device] = admit(readings[0].configuration)
                    if self._indices[device] is not None:
                        aligner.join(device.label)
                if (index := self._indices.get(device)) is not None:
                    for reading in readings:
                        aligner.add(index, reading, arrival)
                    if holds_frames:
                        aligner.hold(index, arrival)
            yield aligner.release(now)

    def _await_configurations(self) -> None:
        while True:
            self._check_running()
            outcomes = [link.outcome for link in self._links]
            failures = [outcome for outcome in outcomes if isinstance(outcome, InputError)]
            if failures and (not self._partial or len(failures) == len(outcomes)):
                raise failures[0]
            if None not in outcomes:
                break
            sleep(POLL_SECONDS)
        for link, outcome in zip(self._links, outcomes, strict=True):
            if not isinstance(outcome, dict):
                self._note("{} did not answer when the feed was opened, and is tried again.", str(link.address))
                continue
            for device, configuration in outcome.items():
                self._indices[device] = len(self.labels)
                self.labels.append(device.label)
                self.configurations.append([configuration])

    def _check_running(self) -> None:
        if not self._thread.is_alive():
            raise RuntimeError("The thread that reads the PMUs has failed.")

    async def _run(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(link.run()) for link in self._links]
                while not self._stop.is_set():
                    began = monotonic()
                    await next_poll()
                    self._inbox.mark_read(began - POLL_SECONDS)
                for task in tasks:
                    task.cancel()
        finally:
            self._ports.close()
