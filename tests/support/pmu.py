"""Frames written by pyc37, an independent encoder; a scripted device; and packet captures."""

import binascii
import socket
import struct
import threading
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass

import dpkt
import pyarrow as pa
from pyc37.frame import CommonFrame, ConfigFrame2, DataFrame

from topostream_plugins.sources.c37118 import C37118

START = 1_700_000_000
CONFIGURATION_CHANGE = 0x0400


@dataclass(frozen=True)
class Pmu:
    """One station. Unless told otherwise, each angle of frame k is k thousandths of a radian."""

    name: str = "North"
    id: int = 7
    phasors: tuple = ("V1",)
    rate: int = 50
    time_base: int = 1_000_000
    polar: bool = True
    floats: bool = True
    step: int = 100_000

    def _configuration(self):
        form = (self.polar, self.floats, self.floats, self.floats)
        units = [(self.step, "i" if name.startswith("I") else "v") for name in self.phasors]
        names = [*self.phasors, "MW", *(f"bit{k}" for k in range(16))]
        counts = len(self.phasors), 1, 1
        rest = units, [(1, "pow")], [(0, 0xFFFF)], 50, 1, self.rate
        return ConfigFrame2(self.id, self.time_base, 1, self.name, self.id, form, *counts, names, *rest, START, 1)

    def configuration(self):
        return self._configuration().convert2bytes()

    def data(self, k, *, status=0, phasors=None, frequency=0, rocof=0, analog=0, digital=0, time_quality=0):
        phasors = phasors or [(230.0, k / 1000) if self.floats else (230, 10 * k)] * len(self.phasors)
        frame = DataFrame(self.id, status, phasors, frequency, rocof, [analog], [digital], self._configuration())
        frame.set_soc(START + k // self.rate)
        frame.set_frasec(round(k % self.rate * self.time_base / self.rate))
        raw = frame.convert2bytes()
        return _sealed(raw[:10] + bytes([time_quality]) + raw[11:-2]) if time_quality else raw

    def cfg3(self, *, fragment_bytes=None, components=(), angle_offset=0.0, analog_scale=(1.0, 0.0)):
        """The configuration as a list of CFG-3 frames, which pyc37 cannot write."""
        names = [*self.phasors, "MW", *[""] * 16]
        body = struct.pack(">IH", self.time_base, 1) + _counted(self.name)
        body += struct.pack(">H16s4H", self.id, b"global id", self.polar + 14 * self.floats, len(self.phasors), 1, 1)
        body += b"".join(map(_counted, names))
        for name, component in zip(self.phasors, components or [1] * len(self.phasors), strict=True):
            body += struct.pack(">H2B2f", 0, component + 8 * name.startswith("I"), 0, self.step / 1e5, angle_offset)
        body += struct.pack(">2f2H3fc2i2Hh", *analog_scale, 0, 0xFFFF, 48.1, 11.5, 520, b"M", 9, 4, 1, 1, self.rate)
        pieces = [body[k : k + fragment_bytes] for k in range(0, len(body), fragment_bytes)] if fragment_bytes else []
        numbered = zip([*range(1, len(pieces)), 0xFFFF], pieces, strict=True) if pieces else [(0, body)]
        head = struct.pack(">3H2I", 0xAA52, 0, self.id, START, 0)
        return [_sealed(head + index.to_bytes(2) + piece) for index, piece in numbered]

    def stream(self, frames):
        return b"".join(self.data(k) for k in frames)


def concentrator(pmus):
    """The CFG-2 frame of a concentrator with id 1."""
    frames = [pmu.configuration() for pmu in pmus]
    head = frames[0][:4] + (1).to_bytes(2) + frames[0][6:18] + len(pmus).to_bytes(2)
    return _sealed(head + b"".join(frame[20:-4] for frame in frames) + frames[0][-4:-2])


def joined(frames):
    """That concentrator's data frame, from one of each PMU."""
    return _sealed(frames[0][:4] + (1).to_bytes(2) + frames[0][6:14] + b"".join(frame[14:-2] for frame in frames))


def _sealed(frame):
    """With its size filled in and its CRC added."""
    frame = frame[:2] + (len(frame) + 2).to_bytes(2) + frame[4:]
    return frame + binascii.crc_hqx(frame, 0xFFFF).to_bytes(2)


def _counted(name):
    return bytes([len(name.encode())]) + name.encode()


def read(path, **options):
    """A file's table, and the notes on it."""
    recording = C37118(**options).open(str(path))
    return pa.Table.from_batches(recording, recording.schema), recording.notes


def take(recording, rows, seconds=60):
    """At least ``rows`` rows of a feed."""
    batches, deadline = [], time.monotonic() + seconds
    while sum(map(len, batches)) < rows:
        assert time.monotonic() < deadline, f"only {sum(map(len, batches))} of {rows} rows came"
        batches.append(next(recording.batches))
    return pa.Table.from_batches(batches)


def frame_numbers(column):
    """Undoes the default angles of `Pmu.data`."""
    return [None if angle is None else round(angle * 17.4533) for angle in column.to_pylist()]


@contextmanager
def connected(location, **options):
    recording = C37118(**options).open(location)
    with closing(recording.batches):
        yield recording


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class ScriptedDevice:
    """Answers each command with the next reply listed for it. A reply of None hangs up."""

    def __init__(self, *, cfg2=(), cfg3=(), start=(), udp=False):
        self.commands, self.connections = [], []
        self._replies = {"cfg2": iter(cfg2), "cfg3": iter(cfg3), "start": iter(start)}
        self._socket = socket.socket(type=socket.SOCK_DGRAM if udp else socket.SOCK_STREAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(0.05)
        if not udp:
            self._socket.listen()
        self.address = f"127.0.0.1:{self._socket.getsockname()[1]}"
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, args=(self._answer_udp if udp else self._answer_tcp,))

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self._socket.close()

    def _serve(self, answer):
        while not self._stop.is_set():
            with suppress(OSError):
                answer()

    def _reply(self, request):
        self.commands.append(CommonFrame.convert2frame(request).get_command())
        return next(self._replies.get(self.commands[-1], iter(())), b"")

    def _answer_udp(self):
        request, client = self._socket.recvfrom(18)
        self._socket.sendto(self._reply(request), client)

    def _answer_tcp(self):
        with self._socket.accept()[0] as connection:
            self.connections.append(time.monotonic())
            while (request := connection.recv(18, socket.MSG_WAITALL)) and (reply := self._reply(request)) is not None:
                connection.sendall(reply)


def ip_packet(payload, *, host=1, **fields):
    """From a device on the loopback network."""
    protocol = dpkt.ip.IP_PROTO_TCP if isinstance(payload, dpkt.tcp.TCP) else dpkt.ip.IP_PROTO_UDP
    return dpkt.ip.IP(src=bytes([127, 0, 1, host]), dst=bytes([127, 0, 0, 1]), p=protocol, data=payload, **fields)


def datagram(data):
    return dpkt.udp.UDP(sport=4713, dport=4713, ulen=8 + len(data), data=data)


def write_pcap(path, packets, writer=dpkt.pcap.Writer):
    """The IP ``packets``, 10 ms apart."""
    with path.open("wb") as file:
        capture = writer(file)
        for k, packet in enumerate(packets):
            capture.writepkt(bytes(dpkt.ethernet.Ethernet(data=packet)), START + k / 100)
    return path
