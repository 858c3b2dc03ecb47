"""Decodes CFG-2 and CFG-3 frames."""

import io
import struct
from fractions import Fraction
from typing import Any

from topostream_plugins.sources.c37118.configuration import AnalogChannel, FrameConfiguration, PhasorChannel, Station
from topostream_plugins.sources.c37118.frames import LOW_24_BITS, Frame, FrameType

NAME_BYTES = 16
BITS_PER_WORD = 16
# The values of CFG-3's CONT_IDX. Those between FIRST and LAST number the other fragments in order.
WHOLE, FIRST, LAST = 0, 1, 0xFFFF
MAX_JOINED_BYTES = 2**22
"""A data frame holds at most 16,000 phasors, and this gives each the longest name."""
COMPONENTS = {0: "0", 1: "+", 2: "-", 4: "A", 5: "B", 6: "C"}
"""By the low three bits of a phasor's type in CFG-3."""
CURRENT = 8


class ConfigurationError(ValueError):
    """The frame has a correct CRC, but is no configuration."""


class ConfigurationReader:
    """Turns one stream's configuration frames into configurations, and joins the fragments of a CFG-3."""

    def __init__(self) -> None:
        self._joined = bytearray()
        self._last_index = WHOLE

    def take(self, frame: Frame) -> FrameConfiguration | None:
        """The configuration that ``frame`` completes, if it does."""
        if frame.kind == FrameType.CFG2:
            return decode_configuration(frame.body)
        index, piece = int.from_bytes(frame.body[:2]), frame.body[2:]
        before, self._last_index = self._last_index, WHOLE
        if index in (WHOLE, FIRST):
            self._joined.clear()
        elif before == WHOLE:  # Reading began in the middle of a series.
            return None
        elif index not in (before + 1, LAST):
            raise ConfigurationError("one of its fragments is missing")
        self._joined += piece
        if len(self._joined) > MAX_JOINED_BYTES:
            raise ConfigurationError("its fragments do not end")
        if index in (WHOLE, LAST):
            return decode_configuration(bytes(self._joined), FrameType.CFG3)
        self._last_index = index
        return None


def decode_configuration(body: bytes, kind: FrameType = FrameType.CFG2) -> FrameConfiguration:
    """The configuration in a frame's body, which for CFG-3 starts after CONT_IDX."""
    reader = io.BytesIO(body)
    time_base, count = _take(reader, "IH")
    stations = tuple((_cfg2_station if kind == FrameType.CFG2 else _cfg3_station)(reader) for _ in range(count))
    (rate,) = _take(reader, "h")
    if reader.read(1):
        raise ConfigurationError("it is longer than its counts say")
    if not (time_base & LOW_24_BITS and stations and rate):
        raise ConfigurationError("its TIME_BASE, NUM_PMU or DATA_RATE is zero")
    return FrameConfiguration(
        time_base & LOW_24_BITS, stations, Fraction(rate) if rate > 0 else Fraction(1, -rate), kind
    )


def _cfg2_station(reader: io.BytesIO) -> Station:
    name = _take_name(reader, NAME_BYTES)
    station_id, form, n_phasors, n_analogs, n_words = _take(reader, "5H")
    names = [_take_name(reader, NAME_BYTES) for _ in range(n_phasors + n_analogs + BITS_PER_WORD * n_words)]
    units = _take(reader, f"{n_phasors}I")
    phasors = [PhasorChannel(names[k], unit >> 24 == 1, (unit & LOW_24_BITS) * 1e-5) for k, unit in enumerate(units)]
    # The standard leaves the analogs' scales to the user; they and the digital masks are passed over.
    nominal, _change_count = _take(reader, f"{4 * (n_analogs + n_words)}x2H")
    analogs = list(map(AnalogChannel, names[n_phasors : n_phasors + n_analogs]))
    return _station(name, station_id, form, phasors, analogs, n_words, nominal)


def _cfg3_station(reader: io.BytesIO) -> Station:
    name = _take_name(reader, *_take(reader, "B"))
    station_id, form, n_phasors, n_analogs, n_words = _take(reader, "H16x4H")  # The 16 bytes are a global id.
    names = [_take_name(reader, *_take(reader, "B")) for _ in range(n_phasors + n_analogs + BITS_PER_WORD * n_words)]
    phasors = []
    for phasor_name in names[:n_phasors]:
        kind, step, angle_offset = _take(reader, "2xBx2f")
        phasors.append(PhasorChannel(phasor_name, bool(kind & CURRENT), step, angle_offset, COMPONENTS.get(kind & 7)))
    analogs = [AnalogChannel(analog, *_take(reader, "2f")) for analog in names[n_phasors : n_phasors + n_analogs]]
    # After the digital masks come the position, the service class, and the filter's window and delay.
    nominal, _change_count = _take(reader, f"{4 * n_words}x12xx8x2H")
    return _station(name, station_id, form, phasors, analogs, n_words, nominal)


def _station(
    name: str,
    station_id: int,
    form: int,
    phasors: list[PhasorChannel],
    analogs: list[AnalogChannel],
    digital_words: int,
    nominal: int,
) -> Station:
    return Station(
        name=name,
        id=station_id,
        polar=bool(form & 1),
        float_phasors=bool(form & 2),
        float_analogs=bool(form & 4),
        float_frequency=bool(form & 8),
        phasors=tuple(phasors),
        analogs=tuple(analogs),
        digital_words=digital_words,
        nominal_frequency=50 if nominal & 1 else 60,
    )


def _take(reader: io.BytesIO, layout: str) -> tuple[Any, ...]:
    try:
        return struct.unpack(f">{layout}", reader.read(struct.calcsize(f">{layout}")))
    except struct.error:
        raise ConfigurationError("it is shorter than its counts say") from None


def _take_name(reader: io.BytesIO, size: int) -> str:
    name: bytes = _take(reader, f"{size}s")[0].partition(b"\0")[0]
    try:
        return name.decode().strip()
    except UnicodeDecodeError:
        return name.decode("latin-1").strip()
