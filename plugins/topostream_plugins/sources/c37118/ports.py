"""UDP ports of this machine, each shared by all the devices that send to it."""

import asyncio
import socket
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from topostream_plugins.sources.c37118.address import endpoint, is_multicast
from topostream_plugins.sources.c37118.device import note_damage
from topostream_plugins.sources.c37118.frames import Frame, Splitter
from topostream_plugins.sources.c37118.notes import Notes

RECEIVE_BYTES = 65536
BUFFER_BYTES = 2**23
"""Hundreds of PMUs send at the same instant. The system grants less unless its own limit is raised."""
MAX_SENDERS = 4096
DATAGRAMS_A_TURN = 1024


class Subscriber(NamedTuple):
    """Who is given the frames of an id, with the host that sent each."""

    receive: Callable[[str, Frame], None]
    host: str | None = None
    """Where its frames are expected from. It decides between subscribers to one id."""


class UdpPort:
    """A bound socket that hands each frame to the subscribers of its id, or else to those of None."""

    def __init__(self, host: str, port: int, interface: str | None, note: Notes) -> None:
        self.subscribers: defaultdict[int | None, list[Subscriber]] = defaultdict(list)
        self.unclaimed_id: int | None = None
        self._note = note
        self._splitters: dict[object, Splitter] = {}
        self._socket = _bound(host, port, interface)
        asyncio.get_running_loop().add_reader(self._socket, self._read)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket)
        self._socket.close()

    def _read(self) -> None:
        for _ in range(DATAGRAMS_A_TURN):
            try:
                data, sender = self._socket.recvfrom(RECEIVE_BYTES)
            except OSError:
                return
            if (splitter := self._splitters.get(sender)) is None:
                if len(self._splitters) >= MAX_SENDERS:
                    del self._splitters[next(iter(self._splitters))]
                splitter = self._splitters[sender] = Splitter()
            for frame in splitter.feed(data):
                self._dispatch(sender[0], frame)
            if splitter.damaged:
                note_damage(self._note, sender[0])

    def _dispatch(self, host: str, frame: Frame) -> None:
        subscribers = self.subscribers.get(frame.id) or self.subscribers.get(None) or []
        if len(subscribers) > 1:
            subscribers = [subscriber for subscriber in subscribers if subscriber.host in (host, None)]
        if not subscribers:
            self.unclaimed_id = frame.id
        for subscriber in subscribers:
            subscriber.receive(host, frame)


class UdpPorts:
    """The ports of one feed, opened on first use."""

    def __init__(self, note: Notes) -> None:
        self._note = note
        self._open: dict[tuple[str, int], UdpPort] = {}

    def at(self, host: str, port: int, interface: str | None) -> UdpPort:
        """The port at a numeric address of this machine, or of a multicast group."""
        if (host, port) not in self._open:
            try:
                self._open[host, port] = UdpPort(host, port, interface, self._note)
            except OSError as error:
                raise OSError(f"UDP cannot be received at {endpoint(host, port)} ({error.strerror})") from None
        return self._open[host, port]

    def close(self) -> None:
        for port in self._open.values():
            port.close()


def enlarge_buffer(receiver: socket.socket) -> None:
    with suppress(OSError):
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES)


def _bound(host: str, port: int, interface: str | None) -> socket.socket:
    receiver = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    try:
        receiver.setblocking(False)
        enlarge_buffer(receiver)
        if is_multicast(host):
            # Every member of a group gets every datagram, so other programs may share the port.
            receiver.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            membership = socket.inet_aton(host) + socket.inet_aton(interface or "0.0.0.0")
            receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        receiver.bind((host, port))
    except OSError:
        receiver.close()
        raise
    return receiver
