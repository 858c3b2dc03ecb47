"""A second of one PMU's frames, for the conformance checks."""

import struct

from topostream_plugins.sources.c37118.frames import Frame, FrameType

RATE = 50
SECOND = 1_700_000_000


def example_dump() -> bytes:
    """A dump of one station with one voltage phasor, polar and in integers, on a time base of one count a frame."""
    station = struct.pack(">16s5H16sI2H", b"Example", 1, 1, 1, 0, 0, b"V1", 10**6, 1, 0)
    frames = [Frame(FrameType.CFG2, 1, SECOND, 0, struct.pack(">IH", RATE, 1) + station + struct.pack(">h", RATE))]
    frames += [Frame(FrameType.DATA, 1, SECOND, k, struct.pack(">2H3h", 0, 23_000, 10 * k, 8, 0)) for k in range(RATE)]
    return b"".join(frame.encode() for frame in frames)
