"""The TCP and UDP payloads in a pcap or pcapng file, put back in order."""

import struct
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple

import dpkt

from topostream import InputError
from topostream_plugins.sources.c37118.notes import Notes

MAX_WAITING = 64
"""How many segments, or fragmented datagrams, wait for a piece that the capture may have missed."""

_LINK_LAYERS: dict[int, Callable[[bytes], Any]] = {
    0: dpkt.loopback.Loopback,
    1: dpkt.ethernet.Ethernet,
    108: dpkt.loopback.Loopback,
    113: dpkt.sll.SLL,
    276: dpkt.sll2.SLL2,
    **dict.fromkeys((12, 101, 228, 229), lambda raw: (dpkt.ip6.IP6 if raw[0] >> 4 == 6 else dpkt.ip.IP)(raw)),
}
_MALFORMED = (dpkt.Error, struct.error, ValueError, IndexError, AttributeError, RecursionError)
"""What dpkt raises on bytes that it cannot parse."""


class Flow(NamedTuple):
    """One direction of traffic between two ports."""

    sender: bytes
    sender_port: int
    receiver: bytes
    receiver_port: int
    protocol: int


def payloads(file: IO[bytes], note: Notes) -> Iterator[tuple[float, Flow, bytes]]:
    """The payloads in order, each with the time at which it was captured, and its flow."""
    connections: defaultdict[Flow, _Segments] = defaultdict(_Segments)
    fragments = _Fragments()
    time = 0.0
    for time, packet in _ip_packets(file, note):
        segment = (
            fragments.join(packet) if isinstance(packet, dpkt.ip.IP) and (packet.mf or packet.offset) else packet.data
        )
        if isinstance(segment, dpkt.tcp.TCP | dpkt.udp.UDP):
            flow = Flow(packet.src, segment.sport, packet.dst, segment.dport, packet.p)
            if data := connections[flow].add(segment) if isinstance(segment, dpkt.tcp.TCP) else segment.data:
                yield time, flow, data
    for flow, segments in connections.items():
        yield time, flow, segments.drain(keep=0)


def _ip_packets(file: IO[bytes], note: Notes) -> Iterator[tuple[float, Any]]:
    try:
        reader = dpkt.pcap.UniversalReader(file)
    except _MALFORMED:
        raise InputError("The capture's header is damaged; save it again as pcap or pcapng.") from None
    if (link_layer := _LINK_LAYERS.get(reader.datalink())) is None:
        raise InputError(f"The capture has link type {reader.datalink()}; capture on an Ethernet interface.")
    try:
        for time, raw in reader:
            try:
                packet = link_layer(raw)
            except _MALFORMED:
                continue
            for layer in (packet, packet.data):
                if isinstance(layer, dpkt.ip.IP | dpkt.ip6.IP6):
                    yield float(time), layer
    except _MALFORMED:
        note("The capture is cut short or damaged; it was read up to that point.")


class _Segments:
    """One direction of a TCP connection."""

    def __init__(self) -> None:
        self._next: int | None = None
        self._waiting: dict[int, bytes] = {}

    def add(self, segment: Any) -> bytes:
        """The bytes that now follow those returned before."""
        if segment.flags & dpkt.tcp.TH_SYN:
            rest, self._next = self.drain(keep=0), segment.seq + 1
            return rest
        if not segment.data:
            return b""
        self._next = segment.seq if self._next is None else self._next
        # Sequence numbers wrap at 2**32; positions do not.
        position = self._next + (segment.seq - self._next + 2**31) % 2**32 - 2**31
        self._waiting[position] = max(segment.data, self._waiting.get(position, b""), key=len)
        return self.drain(keep=MAX_WAITING)

    def drain(self, keep: int) -> bytes:
        data = b""
        while self._waiting and self._next is not None:
            position = min(self._waiting)
            if position > self._next and len(self._waiting) <= keep:
                break
            piece = self._waiting.pop(position)
            data += piece[max(self._next - position, 0) :]
            self._next = max(self._next, position + len(piece))
        return data


class _Fragments:
    """Joins IPv4 fragments: a concentrator's UDP frames are often larger than one packet."""

    def __init__(self) -> None:
        self._waiting: dict[tuple[bytes, bytes, int], dict[int, tuple[bytes, bool]]] = {}

    def join(self, packet: Any) -> Any:
        """The UDP datagram that ``packet`` completes, or None."""
        if packet.p != dpkt.ip.IP_PROTO_UDP or not (piece := bytes(packet.data)):
            return None
        key = packet.src, packet.dst, packet.id
        pieces = self._waiting.setdefault(key, {})
        pieces[8 * packet.offset] = piece, packet.mf
        data, more = b"", True
        while more and len(data) in pieces:
            piece, more = pieces[len(data)]
            data += piece
        if not more:
            del self._waiting[key]
            return dpkt.udp.UDP(data)
        if len(self._waiting) > MAX_WAITING:
            del self._waiting[next(iter(self._waiting))]
        return None
