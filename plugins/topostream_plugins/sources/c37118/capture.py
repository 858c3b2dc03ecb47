"""Recorded traffic: a packet capture, or a dump of frames one after another."""

import gzip
import math
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple, cast

from topostream import InputError
from topostream_plugins.sources.c37118.alignment import FrameAligner, Row
from topostream_plugins.sources.c37118.configuration import FrameConfiguration
from topostream_plugins.sources.c37118.configuration_frames import ConfigurationError, ConfigurationReader
from topostream_plugins.sources.c37118.device import Device
from topostream_plugins.sources.c37118.frames import CONFIGURATION_TYPES, Frame, FrameType, Splitter
from topostream_plugins.sources.c37118.notes import Notes

PCAP_MAGIC = tuple(map(bytes.fromhex, ("a1b2c3d4", "d4c3b2a1", "a1b23c4d", "4d3cb2a1", "0a0d0d0a")))
SUFFIXES = (".pcap", ".pcapng", ".c37", ".c37118")
CHUNK_BYTES = 2**17
"""Twice the largest frame, so that the first chunk of a dump holds a whole one."""
BATCH_BYTES = 2**20
_UNREADABLE = (OSError, EOFError, zlib.error)


class Sender(NamedTuple):
    """Where a stream of frames comes from."""

    host: bytes
    port: int
    id: int


def is_capture(path: Path) -> bool:
    if path.name.lower().removesuffix(".gz").endswith(SUFFIXES):
        return True
    with suppress(*_UNREADABLE, ValueError):
        # A pipe is left alone: whatever was read from it here would be lost to its real reader.
        if path.is_file():
            with _open(path) as file:
                head = file.read(CHUNK_BYTES)
            # A dump may start in the middle of a frame. One correct CRC could be chance; three are not.
            return head.startswith(PCAP_MAGIC) or len(Splitter().feed(head)) >= (1 if head[:1] == b"\xaa" else 3)
    return False


class Capture:
    """A file of traffic. It is read twice: first for its devices and all of their configurations, then for the data."""

    def __init__(self, path: Path, note: Notes) -> None:
        self._path, self._note = path, note
        described, counts = self._survey()
        if not counts:
            raise InputError(f"{path} has no IEEE C37.118 data frames; capture the traffic of a PMU that is sending.")
        devices: dict[Sender, dict[FrameConfiguration, None]] = {}
        self._indices: dict[Sender, int] = {}
        for sender in described:
            # A device may use several ports: after reconnecting, or for commands and for data.
            first = next(other for other in described if _is_same_device(sender, other, described))
            devices.setdefault(first, {}).update(described[sender])
            self._indices[sender] = list(devices).index(first)
        for sender in counts.keys() - described.keys():
            if twins := [other for other in described if (other.host, other.id) == (sender.host, sender.id)]:
                self._indices[sender] = self._indices[twins[0]]
            else:
                note("The frames of {} are left out: the file lacks their configuration frame.", f"id {sender.id}")
        if not counts.keys() & self._indices.keys():
            raise InputError(
                f"{path} has data frames, but no readable CFG-2 or CFG-3 frame to describe them; "
                "start capturing before the client connects."
            )
        self.labels = [f"id {sender.id}" for sender in devices]
        self.configurations = [list(known) for known in devices.values()]
        self.expected_rows = max(counts.values())

    def rows(self, aligner: FrameAligner) -> Iterator[list[Row]]:
        devices = [Device(label, self._note, c[0]) for label, c in zip(self.labels, self.configurations, strict=True)]
        played = [0.0] * len(devices)
        periods = [float(1 / known[0].rate) for known in self.configurations]
        rows: list[Row] = []
        size, now, clock = 0, 0.0, 0.0
        for captured, sender, frame, damaged in self._frames():
            if (index := self._indices.get(sender)) is None:
                continue
            if damaged:
                devices[index].note_damage()
            # A dump has no times of arrival, so its clock runs as the fullest stream would play.
            played[index] += periods[index]
            before, clock = clock, max(clock, played[index]) if captured is None else captured
            if clock > before:
                rows += aligner.release(now)
                now += clock - before
            for reading in devices[index].take(frame):
                aligner.add(index, reading, now)
            if devices[index].holds_frames:
                aligner.hold(index, now)
            size += len(frame.body)
            if size >= BATCH_BYTES and rows:
                yield rows
                rows, size = [], 0
        for index, device in enumerate(devices):
            for reading in device.release():
                aligner.add(index, reading, now)
        yield rows + aligner.release(math.inf)

    def _survey(self) -> tuple[dict[Sender, dict[FrameConfiguration, None]], Counter[Sender]]:
        """Each sender's configurations in order, and its number of data frames."""
        described: dict[Sender, dict[FrameConfiguration, None]] = {}
        counts: Counter[Sender] = Counter()
        readers: defaultdict[Sender, ConfigurationReader] = defaultdict(ConfigurationReader)
        for _, sender, frame, _ in self._frames():
            if frame.kind == FrameType.DATA:
                counts[sender] += 1
            else:
                with suppress(ConfigurationError):
                    if configuration := readers[sender].take(frame):
                        known = described.setdefault(sender, {})
                        if not any(map(configuration.restates, known)):
                            known[configuration] = None
        return described, counts

    def _frames(self) -> Iterator[tuple[float | None, Sender, Frame, bool]]:
        """The frames, each with its time of capture, its sender, and whether the stream has shown damage."""
        splitters: defaultdict[object, Splitter] = defaultdict(Splitter)
        try:
            with _open(self._path) as file:
                for time, flow, data in self._chunks(file):
                    for frame in splitters[flow].feed(data):
                        if frame.kind in (FrameType.DATA, *CONFIGURATION_TYPES):
                            yield time, Sender(flow[0], flow[1], frame.id), frame, splitters[flow].damaged
        except _UNREADABLE as error:
            raise InputError(f"Cannot read {self._path}: {getattr(error, 'strerror', None) or error}.") from None

    def _chunks(self, file: IO[bytes]) -> Iterator[tuple[float | None, tuple[bytes, int, *tuple[object, ...]], bytes]]:
        """The bytes, with their time of capture and a key of their flow that starts with the sender's host and port."""
        is_pcap = file.read(4) in PCAP_MAGIC
        file.seek(0)
        if is_pcap:
            from topostream_plugins.sources.c37118.packets import payloads

            yield from payloads(file, self._note)
        else:
            while data := file.read(CHUNK_BYTES):
                yield None, (b"", 0), data


def _open(path: Path) -> IO[bytes]:
    return cast(IO[bytes], gzip.open(path)) if path.suffix.lower() == ".gz" else path.open("rb")


def _is_same_device(one: Sender, other: Sender, described: dict[Sender, dict[FrameConfiguration, None]]) -> bool:
    return (one.host, one.id) == (other.host, other.id) and not described[one].keys().isdisjoint(described[other])
