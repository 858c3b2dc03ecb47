"""Frames written by pyc37, an independent encoder; a scripted device; and packet captures."""

import socket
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

    def data(self, k, *, status=0, phasors=None, frequency=0, rocof=0, analog=0, digital=0):
        phasors = phasors or [(230.0, k / 1000) if self.floats else (230, 10 * k)] * len(self.phasors)
        frame = DataFrame(self.id, status, phasors, frequency, rocof, [analog], [digital], self._configuration())
        frame.set_soc(START + k // self.rate)
        frame.set_frasec(round(k % self.rate * self.time_base / self.rate))
        return frame.convert2bytes()

    def stream(self, frames):
        return b"".join(self.data(k) for k in frames)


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

    def __init__(self, *, cfg2=(), start=(), udp=False):
        self.commands, self.connections = [], []
        self._replies = {"cfg2": iter(cfg2), "start": iter(start)}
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
