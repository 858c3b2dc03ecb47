"""Talks to a device that takes commands, over TCP or UDP."""

import asyncio
import math
import socket
from contextlib import suppress
from time import monotonic
from typing import Any

from topostream_plugins.sources.c37118.address import Address
from topostream_plugins.sources.c37118.device import Device
from topostream_plugins.sources.c37118.frames import (
    CONFIGURATION_TYPES,
    Command,
    Frame,
    FrameType,
    Splitter,
    encode_command,
)
from topostream_plugins.sources.c37118.inbox import Inbox, next_poll
from topostream_plugins.sources.c37118.link import DeviceLink, period
from topostream_plugins.sources.c37118.notes import Notes
from topostream_plugins.sources.c37118.ports import RECEIVE_BYTES, Subscriber, UdpPort, UdpPorts, enlarge_buffer

REPEAT_SECONDS = 1.0
"""How soon an unanswered command is sent again."""
READS_A_POLL = 64
"""A socket that always has data would otherwise starve the other devices."""


class DeviceClient(DeviceLink):
    """Asks one device for its configuration and then for data, which come back the same way or to a UDP port."""

    def __init__(self, address: Address, timeout: float, inbox: Inbox, ports: UdpPorts, note: Notes) -> None:
        super().__init__(address, timeout, inbox, ports, note)
        self._device = Device(str(address), note)
        self._id = address.id
        self._sent: dict[Command, float] = {}
        self._last_data = -math.inf
        self._subscribed: set[UdpPort] = set()
        self._peer, self._peer_sends = "", False

    async def _read(self) -> None:
        with await asyncio.wait_for(self._connect(), self._timeout) as connection:
            try:
                await self._converse(connection)
            finally:
                # Over UDP the device would otherwise send for ever.
                with suppress(OSError):
                    self._command(connection, Command.STOP)

    async def _connect(self) -> socket.socket:
        kind = socket.SOCK_STREAM if self.address.transport == "tcp" else socket.SOCK_DGRAM
        *others, last = await self._resolved(kind)
        for family, target in others:
            with suppress(OSError):
                return await _connected(socket.socket(family, kind), target)
        return await _connected(socket.socket(last[0], kind), last[1])

    async def _converse(self, connection: socket.socket) -> None:
        """Pass frames on until the connection fails or falls silent."""
        device, splitter, port = self._device, Splitter(), self._data_port(connection)
        device.wants_configuration = True
        started = attended = monotonic()
        self._sent.clear()
        while monotonic() - max(attended, self._last_data) < self._timeout + period(device):
            if device.wants_configuration:
                self._ask_for_configuration(connection)
            else:
                self._sent.pop(Command.SEND_CFG2, None)
                self._subscribe(port)
                if self._last_data < started:
                    self._command(connection, Command.START)
            await next_poll()
            if self._inbox.full and self.outcome is not None:
                attended = monotonic()
            else:
                self._receive(connection, splitter)
        lacking = "CFG-2 or CFG-3 frame" if device.wants_configuration else "data"
        raise TimeoutError(f"it sent no {lacking} in {self._timeout:g} s")

    def _receive(self, connection: socket.socket, splitter: Splitter) -> None:
        is_tcp = self.address.transport == "tcp"
        for _ in range(READS_A_POLL):
            try:
                data = connection.recv(RECEIVE_BYTES)
            except BlockingIOError:
                return
            if is_tcp and not data:
                raise ConnectionError("it closed the connection")
            frames = list(filter(self._is_ours, splitter.feed(data)))
            self._inbox.put(self._device, frames)
            self._heard(frames)
            if splitter.damaged:
                self._device.note_damage()
            if is_tcp and len(data) < RECEIVE_BYTES:
                return

    def _data_port(self, connection: socket.socket) -> UdpPort | None:
        if not self.address.data:
            return None
        (host, port), own, self._peer = self.address.data, connection.getsockname()[0], connection.getpeername()[0]
        return self._ports.at(host or own, port, self.address.interface or (None if ":" in own else own))

    def _subscribe(self, port: UdpPort | None) -> None:
        if port and port not in self._subscribed:
            self._subscribed.add(port)
            port.subscribers[self._id].append(Subscriber(self._receive_datagram, self._peer))

    def _receive_datagram(self, host: str, frame: Frame) -> None:
        # A device may send from another of its addresses; but if it uses this one, the others are strangers.
        self._peer_sends |= host == self._peer
        if host == self._peer or not self._peer_sends:
            self._put_datagram(self._device, frame)
            self._heard([frame])

    def _is_ours(self, frame: Frame) -> bool:
        if self._id is None and frame.kind in CONFIGURATION_TYPES:
            self._id = frame.id
        if self._id not in (None, frame.id):
            self._other_id = frame.id
        return frame.id == self._id

    def _heard(self, frames: list[Frame]) -> None:
        if configuration := self._device.configuration:
            self.outcome = self.outcome or {self._device: configuration}
            if any(frame.kind == FrameType.DATA for frame in frames):
                self._last_data = monotonic()
                self._flowing()

    def _ask_for_configuration(self, connection: socket.socket) -> None:
        """Ask for CFG-2, which every device should have, and also for CFG-3 once that has gone unanswered."""
        known = self._device.configuration
        unanswered = monotonic() - self._sent.get(Command.SEND_CFG2, math.inf) >= REPEAT_SECONDS
        self._command(connection, Command.SEND_CFG2)
        if unanswered or (known and known.told_by == FrameType.CFG3):
            self._command(connection, Command.SEND_CFG3)

    def _command(self, connection: socket.socket, command: Command) -> None:
        if monotonic() - self._sent.get(command, -math.inf) >= REPEAT_SECONDS:
            self._sent[command] = monotonic()
            connection.send(encode_command(command, 1 if self._id is None else self._id))


async def _connected(connection: socket.socket, target: Any) -> socket.socket:
    try:
        connection.setblocking(False)
        if connection.type == socket.SOCK_DGRAM:
            enlarge_buffer(connection)
        await asyncio.get_running_loop().sock_connect(connection, target)
    except BaseException:
        connection.close()
        raise
    return connection
