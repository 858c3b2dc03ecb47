"""What the ways of reaching devices have in common."""

import asyncio
import logging
import os
import random
import socket
from abc import ABC, abstractmethod
from typing import Any

from topostream import InputError
from topostream_plugins.sources.c37118.address import Address
from topostream_plugins.sources.c37118.configuration import FrameConfiguration
from topostream_plugins.sources.c37118.device import Device
from topostream_plugins.sources.c37118.frames import Frame, FrameType
from topostream_plugins.sources.c37118.inbox import Inbox
from topostream_plugins.sources.c37118.notes import Notes
from topostream_plugins.sources.c37118.ports import UdpPorts

FIRST_RETRY_SECONDS = 0.25
LONGEST_RETRY_SECONDS = 30.0

logger = logging.getLogger("topostream")


class DeviceLink(ABC):
    """Reads the devices at one address into an inbox, and tries again whenever that fails."""

    def __init__(self, address: Address, timeout: float, inbox: Inbox, ports: UdpPorts, note: Notes) -> None:
        self.address = address
        self.outcome: dict[Device, FrameConfiguration] | InputError | None = None
        """Once it is known: the devices with their first configurations, or why the first attempt found none."""
        self._timeout, self._inbox, self._ports, self._note = timeout, inbox, ports, note
        self._other_id: int | None = None
        self._retry = FIRST_RETRY_SECONDS

    async def run(self) -> None:
        while True:
            try:
                await self._read()
            except OSError as error:
                if self.outcome is None:
                    self.outcome = self._unreachable(error)
                else:
                    logger.warning(
                        "Lost the PMU at %s: %s. Trying again in %g s.", self.address, _why(error), self._retry
                    )
                    self._note("The connection to {} was lost; values are missing meanwhile.", str(self.address))
            # The jitter keeps the clients of one concentrator from all returning at once.
            await asyncio.sleep(self._retry * random.uniform(0.8, 1.0))
            self._retry = min(2 * self._retry, LONGEST_RETRY_SECONDS)

    @abstractmethod
    async def _read(self) -> None:
        """Read until an OSError, which may be a timeout, and set `outcome` on the way."""

    async def _resolved(self, kind: socket.SocketKind) -> list[tuple[socket.AddressFamily, Any]]:
        """The address as numbers. IPv4 comes first: most devices have nothing else, and UDP cannot tell."""
        found = await asyncio.get_running_loop().getaddrinfo(self.address.host, self.address.port, type=kind)
        return sorted(((family, target) for family, *_, target in found), key=lambda pair: pair[0] != socket.AF_INET)

    def _put_datagram(self, device: Device, frame: Frame) -> None:
        if self._inbox.full and frame.kind == FrameType.DATA:
            self._note("Frames of {} came faster than they were read, and some are left out.", device.label)
        else:
            self._inbox.put(device, [frame])

    def _flowing(self) -> None:
        if self._retry > FIRST_RETRY_SECONDS:
            logger.warning("The PMU at %s is back.", self.address)
        self._retry = FIRST_RETRY_SECONDS

    def _unreachable(self, error: OSError) -> InputError:
        remedy = f"Check the address, the id and the transport ({self.address.transport})."
        if self._other_id is not None:
            remedy = f"It answers as id {self._other_id}: write ?id={self._other_id}."
        return InputError(f"Cannot read the PMU at {self.address}: {_why(error)}. {remedy}")


def period(device: Device) -> float:
    """The seconds from one of its frames to the next; 0 until that is known."""
    return 1 / float(device.configuration.rate) if device.configuration else 0.0


def _why(error: OSError) -> str:
    # asyncio replaces the system's words with "Connect call failed".
    if error.errno and not isinstance(error, socket.gaierror):
        return os.strerror(error.errno).lower()
    return error.strerror or str(error) or "it does not answer"
