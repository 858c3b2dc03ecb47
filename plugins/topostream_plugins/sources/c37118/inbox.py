"""Carries readings from the thread that reads the sockets to the one that makes rows."""

import asyncio
import threading
from collections import deque
from time import monotonic
from typing import NamedTuple

from topostream_plugins.sources.c37118.device import Device, Reading
from topostream_plugins.sources.c37118.frames import Frame

POLL_SECONDS = 0.05
"""Connections are read together this often, which for hundreds is far cheaper than waking for every frame."""
MAX_QUEUED_BYTES = 2**26
"""Past this the sockets are left unread until the caller catches up."""
MAX_TAKEN_BYTES = 2**22
FRAME_OVERHEAD_BYTES = 400
"""What Python needs to hold a frame, besides its body."""


class Delivery(NamedTuple):
    """What one device's frames of one moment gave."""

    device: Device
    readings: list[Reading]
    holds_frames: bool
    arrival: float
    size: int


class Inbox:
    """A queue of deliveries. Its writers stop reading while it is `full`."""

    def __init__(self) -> None:
        self._deliveries: deque[Delivery] = deque()
        self._lock = threading.Lock()
        self._size = 0
        self._read_until = 0.0

    @property
    def full(self) -> bool:
        return self._size >= MAX_QUEUED_BYTES

    def put(self, device: Device, frames: list[Frame]) -> None:
        """Give ``frames`` to their device, and queue the readings."""
        readings = [reading for frame in frames for reading in device.take(frame)]
        if readings or (frames and device.holds_frames):
            size = FRAME_OVERHEAD_BYTES + sum(len(reading.frame.body) + FRAME_OVERHEAD_BYTES for reading in readings)
            with self._lock:
                self._deliveries.append(Delivery(device, readings, device.holds_frames, monotonic(), size))
                self._size += size

    def mark_read(self, until: float) -> None:
        """Note that whatever reached the sockets before ``until`` has been put."""
        if not self.full:
            self._read_until = until

    def take(self) -> tuple[list[Delivery], float]:
        """The oldest deliveries, and the time up to which they are all that came.

        Waits are judged by that time, so that a slow caller makes no device late.
        """
        taken, size = [], 0
        with self._lock:
            while self._deliveries and size < MAX_TAKEN_BYTES:
                taken.append(self._deliveries.popleft())
                size += taken[-1].size
            self._size -= size
            return taken, min(taken[-1].arrival, self._read_until) if self._deliveries else self._read_until


async def next_poll() -> None:
    await asyncio.sleep(POLL_SECONDS - monotonic() % POLL_SECONDS)
