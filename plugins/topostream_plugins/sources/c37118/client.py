"""Talks to one device over TCP or UDP, and reconnects when it is lost."""

import asyncio
import logging
import os
import random
import socket
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress
from time import monotonic

from topostream import InputError
from topostream_plugins.sources.c37118.address import Address
from topostream_plugins.sources.c37118.configuration import Configuration
from topostream_plugins.sources.c37118.device import Device, Note, Reading
from topostream_plugins.sources.c37118.frames import Command, Frame, Kind, Splitter, encode_command

FIRST_RETRY_SECONDS = 0.25
LONGEST_RETRY_SECONDS = 30.0
REPEAT_SECONDS = 1.0
"""How soon an unanswered command is sent again."""
UNASKED_CONFIGURATION_SECONDS = 60.0
"""A device that takes no commands usually sends its configuration once a minute."""
RECEIVE_BYTES = 65536

logger = logging.getLogger("topostream")


class Client:
    """``configuration`` resolves to the device's first one, or to the reason why it gave none."""

    def __init__(
        self, address: Address, timeout: float, deliver: Callable[[Reading], Awaitable[None]], note: Note
    ) -> None:
        self.configuration: Future[Configuration] = Future()
        self._address, self._deliver, self._note = address, deliver, note
        self._listens = address.transport == "listen"
        self._timeout = timeout + self._listens * UNASKED_CONFIGURATION_SECONDS
        self._id = address.id
        self._other_id: int | None = None
        self._retry = FIRST_RETRY_SECONDS
        self._sent: dict[Command, float] = {}

    async def run(self) -> None:
        while True:
            try:
                with await asyncio.wait_for(self._connect(), self._timeout) as connection:
                    await self._converse(connection)
            except OSError as error:
                if not self.configuration.done():
                    self.configuration.set_exception(self._unreachable(error))
                    return
                logger.warning("Lost the PMU at %s: %s. Trying again in %g s.", self._address, _why(error), self._retry)
                self._note(f"The connection to {self._address} was lost; its values are missing meanwhile.")
            # The jitter keeps the clients of one concentrator from all returning at once.
            await asyncio.sleep(self._retry * random.uniform(0.8, 1.0))
            self._retry = min(2 * self._retry, LONGEST_RETRY_SECONDS)

    async def _connect(self) -> socket.socket:
        loop, address = asyncio.get_running_loop(), self._address
        kind = socket.SOCK_STREAM if address.transport == "tcp" else socket.SOCK_DGRAM
        candidates = await loop.getaddrinfo(address.host, address.port, type=kind)
        # IPv4 comes first: most devices have nothing else, and UDP cannot tell a wrong choice at this point.
        *others, last = sorted(candidates, key=lambda candidate: candidate[0] != socket.AF_INET)
        for family, *_, target in others:
            with suppress(OSError):
                return await self._open(socket.socket(family, kind), target)
        return await self._open(socket.socket(last[0], kind), last[-1])

    async def _open(self, connection: socket.socket, target: tuple[object, ...]) -> socket.socket:
        try:
            connection.setblocking(False)
            if self._listens:
                connection.bind(target)
            else:
                await asyncio.get_running_loop().sock_connect(connection, target)
        except BaseException:
            connection.close()
            raise
        return connection

    async def _converse(self, connection: socket.socket) -> None:
        """Ask for the configuration, then for data, and pass it on until the connection fails or falls silent."""
        device, splitter = Device(str(self._address), self._note), Splitter()
        heard, flowing = monotonic(), False
        self._sent.clear()
        try:
            while monotonic() - heard < self._timeout + _period(device):
                if device.wants_configuration:
                    self._command(connection, Command.SEND_CFG2)
                elif not flowing:
                    self._command(connection, Command.START)
                for frame in filter(self._is_ours, splitter.feed(await self._receive(connection))):
                    await self._take(device, frame)
                    if device.configuration and frame.kind == Kind.DATA:
                        heard, flowing = monotonic(), True
                        self._reset_retry()
                if splitter.damaged:
                    device.note_damage()
            raise TimeoutError(f"it sent no {'data' if device.configuration else 'CFG-2 frame'} in {self._timeout:g} s")
        finally:
            # Over UDP the device would otherwise send for ever.
            with suppress(OSError):
                self._command(connection, Command.STOP)

    async def _receive(self, connection: socket.socket) -> bytes:
        await asyncio.sleep(0)  # A socket that always has data would otherwise starve the other devices.
        try:
            async with asyncio.timeout(REPEAT_SECONDS):
                data = await asyncio.get_running_loop().sock_recv(connection, RECEIVE_BYTES)
        except TimeoutError:
            return b""
        if not data and connection.type == socket.SOCK_STREAM:
            raise ConnectionError("it closed the connection")
        return data

    def _reset_retry(self) -> None:
        if self._retry > FIRST_RETRY_SECONDS:
            logger.warning("The PMU at %s is back.", self._address)
        self._retry = FIRST_RETRY_SECONDS

    def _is_ours(self, frame: Frame) -> bool:
        if self._id is None and frame.kind == Kind.CFG2:
            self._id = frame.id
        if self._id not in (None, frame.id):
            self._other_id = frame.id
        return frame.id == self._id

    async def _take(self, device: Device, frame: Frame) -> None:
        for reading in device.take(frame):
            await self._deliver(reading)
        if frame.kind == Kind.CFG2 and not device.wants_configuration:
            self._sent.pop(Command.SEND_CFG2, None)
        if device.configuration and not self.configuration.done():
            self.configuration.set_result(device.configuration)

    def _command(self, connection: socket.socket, command: Command) -> None:
        if not self._listens and (command not in self._sent or monotonic() - self._sent[command] >= REPEAT_SECONDS):
            self._sent[command] = monotonic()
            connection.send(encode_command(command, 1 if self._id is None else self._id))

    def _unreachable(self, error: OSError) -> InputError:
        remedy = f"Check the address, the id and the transport ({self._address.transport})."
        if self._other_id is not None:
            remedy = f"It answers as id {self._other_id}: write ?id={self._other_id}."
        return InputError(f"Cannot read the PMU at {self._address}: {_why(error)}. {remedy}")


def _period(device: Device) -> float:
    return float(1 / device.configuration.rate) if device.configuration else 0.0


def _why(error: OSError) -> str:
    # asyncio replaces the system's words with "Connect call failed".
    if error.errno and not isinstance(error, socket.gaierror):
        return os.strerror(error.errno).lower()
    return error.strerror or str(error) or "it does not answer"
