"""The envelope that all frames share, and how to find frames in a stream of bytes."""

import re
import struct
import time
from binascii import crc_hqx
from dataclasses import dataclass
from enum import IntEnum

HEADER = struct.Struct(">BBHHII")
"""SYNC (two bytes), FRAMESIZE, IDCODE, SOC, FRACSEC."""
CHECKSUM_BYTES = 2
OVERHEAD = HEADER.size + CHECKSUM_BYTES
LOW_24_BITS = 0xFFFFFF

# 0xAA, then a frame type from 0 to 5 and a version from 1 to 3, then the size.
_START = re.compile(rb"\xAA[\x01-\x03\x11-\x13\x21-\x23\x31-\x33\x41-\x43\x51-\x53]..", re.DOTALL)
_START_BYTES = 4


class FrameType(IntEnum):
    """What a frame holds, as its SYNC word says."""

    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


class Command(IntEnum):
    """The CMD word of a command frame."""

    STOP = 1
    START = 2
    SEND_CFG2 = 5
    SEND_CFG3 = 6


CONFIGURATION_TYPES = (FrameType.CFG2, FrameType.CFG3)
_TYPES = tuple(FrameType)


@dataclass(slots=True)
class Frame:
    """One message of any type, without its size and checksum."""

    kind: FrameType
    id: int
    second: int
    fraction: int
    """In units of the device's TIME_BASE."""
    body: bytes
    time_quality: int = 0
    """The high byte of FRACSEC: the leap-second flags, and how well the sender's clock is locked."""

    @classmethod
    def decode(cls, raw: bytes) -> "Frame":
        _, kind_and_version, _, stream, second, fraction = HEADER.unpack_from(raw)
        body = raw[HEADER.size : -CHECKSUM_BYTES]
        return cls(_TYPES[kind_and_version >> 4], stream, second, fraction & LOW_24_BITS, body, fraction >> 24)

    def encode(self) -> bytes:
        # Version 1 is what both the 2005 and the 2011 edition use for the frames that they share.
        sync = self.kind << 4 | (2 if self.kind == FrameType.CFG3 else 1)
        fraction = self.time_quality << 24 | self.fraction
        header = HEADER.pack(0xAA, sync, len(self.body) + OVERHEAD, self.id, self.second, fraction)
        return header + self.body + _checksum(header + self.body).to_bytes(CHECKSUM_BYTES)


def encode_command(command: Command, stream: int) -> bytes:
    return Frame(FrameType.COMMAND, stream, int(time.time()), 0, command.to_bytes(2)).encode()


class Splitter:
    """Cuts bytes into frames with a correct CRC, and finds the next frame after damage."""

    def __init__(self) -> None:
        self.damaged = False
        """Whether bytes between two frames have been skipped."""
        self._buffer = b""
        self._last_size: int | None = None
        self._skipped = False

    def feed(self, data: bytes) -> list[Frame]:
        buffer = self._buffer + data
        frames, consumed, position = [], 0, 0
        unfinished: int | None = None
        while match := _START.search(buffer, position):
            start, size = match.start(), int.from_bytes(match[0][2:])
            position = start + 1
            if start + size > len(buffer):
                unfinished = start if unfinished is None else unfinished
                # An unusual size may be damage; waiting for up to 64 kB would hold up the sound frames behind it.
                if size == self._last_size:
                    break
            elif size >= OVERHEAD and _checksum(raw := buffer[start : start + size]) == 0:
                frames.append(Frame.decode(raw))
                self.damaged |= self._last_size is not None and (self._skipped or start > consumed)
                self._last_size, self._skipped, unfinished = size, False, None
                consumed = position = start + size
        keep = max(consumed, len(buffer) - _START_BYTES + 1) if unfinished is None else unfinished
        self._skipped |= keep > consumed
        self._buffer = buffer[keep:]
        return frames


def _checksum(data: bytes) -> int:
    """CRC-CCITT. Over a whole frame, its own checksum included, it is zero."""
    return crc_hqx(data, 0xFFFF)
