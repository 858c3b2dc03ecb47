"""Hears the devices that send UDP unasked."""

import math
import socket
from time import monotonic

from topostream_plugins.sources.c37118.address import Address
from topostream_plugins.sources.c37118.device import Device
from topostream_plugins.sources.c37118.frames import Frame, FrameType
from topostream_plugins.sources.c37118.inbox import Inbox, next_poll
from topostream_plugins.sources.c37118.link import DeviceLink, period
from topostream_plugins.sources.c37118.notes import Notes
from topostream_plugins.sources.c37118.ports import MAX_SENDERS, Subscriber, UdpPort, UdpPorts

UNASKED_CONFIGURATION_SECONDS = 60.0
"""A device that takes no commands usually sends its configuration once a minute."""
DISCOVERY_SECONDS = 1.0
"""How long other devices have to make themselves heard after the first."""
MOVED_SECONDS = 1.0
"""A device that has been silent for this long has moved, if another host sends its id and its configuration."""


class PortListener(DeviceLink):
    """Reads every device that sends to one port or group, or those with the address's id."""

    def __init__(self, address: Address, timeout: float, inbox: Inbox, ports: UdpPorts, note: Notes) -> None:
        super().__init__(address, timeout, inbox, ports, note)
        self._port: UdpPort | None = None
        self._devices: dict[tuple[int, str], Device] = {}
        """By id and host, since many PMUs keep the id that they were delivered with."""
        self._last_data: dict[Device, float] = {}
        self._first_frame = math.inf

    async def _read(self) -> None:
        address, started = self.address, monotonic()
        if self._port is None:
            _, (host, *_) = (await self._resolved(socket.SOCK_DGRAM))[0]
            self._port = self._ports.at(host, address.port, address.interface)
            self._port.subscribers[address.id].append(Subscriber(self._receive))
        patience = self._timeout + UNASKED_CONFIGURATION_SECONDS
        while self.outcome is None:
            await next_poll()
            described = {d: d.configuration for _, d in sorted(self._devices.items()) if d.configuration}
            complete = len(described) == len(self._devices) and monotonic() - self._first_frame >= DISCOVERY_SECONDS
            if (overdue := monotonic() - started >= patience) and not described:
                self._other_id = None if self._devices else self._port.unclaimed_id
                raise TimeoutError(f"it sent no CFG-2 or CFG-3 frame in {patience:g} s")
            if described and (complete or overdue):
                self.outcome = described
        while True:
            await next_poll()
            self._note_troubles(patience)

    def _receive(self, host: str, frame: Frame) -> None:
        self._first_frame = min(self._first_frame, now := monotonic())
        if (device := self._devices.get((frame.id, host))) is None:
            if len(self._devices) >= MAX_SENDERS or frame.kind == FrameType.COMMAND:
                return
            device = self._devices[frame.id, host] = Device(f"{host} (id {frame.id})", self._note)
            self._last_data[device] = now
        described = device.configuration is not None
        self._put_datagram(device, frame)
        if described and frame.kind == FrameType.DATA:
            self._last_data[device] = now
        elif not described and device.configuration:
            self._last_data[device] = now
            self._follow_move((frame.id, host), now)

    def _follow_move(self, key: tuple[int, str], now: float) -> None:
        """Let a device that has failed over to another host keep its columns."""
        new = self._devices[key]
        for old_key, old in self._devices.items():
            silent = now - self._last_data[old] > MOVED_SECONDS + period(old)
            if silent and old_key[0] == key[0] and old.configuration == new.configuration:
                self._devices[key] = self._devices.pop(old_key)
                del self._last_data[new]
                return

    def _note_troubles(self, patience: float) -> None:
        now = monotonic()
        for device, last in self._last_data.items():
            if now - last < self._timeout:
                continue
            if device.configuration and now - last > self._timeout + period(device):
                self._note("{} fell silent; values are missing meanwhile.", device.label)
            elif not device.configuration and now - last > patience:
                self._note("The frames of {} are left out: no CFG-2 or CFG-3 frame describes them.", device.label)
