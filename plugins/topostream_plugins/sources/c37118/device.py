"""Pairs one device's data frames with the configuration that describes them."""

from typing import NamedTuple

from topostream_plugins.sources.c37118.configuration import NANOSECONDS, FrameConfiguration
from topostream_plugins.sources.c37118.configuration_frames import ConfigurationError, ConfigurationReader
from topostream_plugins.sources.c37118.flags import CONFIGURATION_CHANGE, LEAP_SECOND, LEAP_SECOND_DELETED
from topostream_plugins.sources.c37118.frames import CONFIGURATION_TYPES, Frame, FrameType
from topostream_plugins.sources.c37118.notes import Notes

HOLD_SECONDS = 3
"""How much data is held back for a new configuration before the old one is trusted again."""
LEAP_TOLERANCE = 0.25
"""Seconds by which the step back of a leap second may differ from one, since frames may be lost beside it."""


class Reading(NamedTuple):
    """A data frame, with what is needed to read it."""

    configuration: FrameConfiguration
    frame: Frame
    time: int
    """Nanoseconds since 1970."""


class Device:
    """One PMU's or concentrator's stream of frames. It does no input or output, so feeds and captures share it."""

    def __init__(self, label: str, note: Notes, configuration: FrameConfiguration | None = None) -> None:
        self.label, self.configuration = label, configuration
        self.wants_configuration = configuration is None
        self._note = note
        self._reader = ConfigurationReader()
        self._held: list[Frame] = []
        self._flags: list[int] | None = None
        self._last: Reading | None = None
        self._left_out = range(0)

    @property
    def holds_frames(self) -> bool:
        return bool(self._held)

    def take(self, frame: Frame) -> list[Reading]:
        """The readings that ``frame`` makes ready."""
        if frame.kind in CONFIGURATION_TYPES:
            return self._reconfigure(frame)
        if frame.kind != FrameType.DATA or self.configuration is None:
            return []
        if not self.configuration.fits(frame) or self._flags_changed(self.configuration, frame):
            self.wants_configuration = True
        if not self.wants_configuration:
            return self._readings(self.configuration, [frame])
        self._held.append(frame)
        if len(self._held) <= HOLD_SECONDS * self.configuration.rate:
            return []
        return self.release()

    def release(self) -> list[Reading]:
        """Stop waiting for a new configuration, and read the held frames with the present one."""
        held, self._held = self._held, []
        if self.configuration is None:
            return []
        fitting = list(filter(self.configuration.fits, held))
        if len(fitting) < len(held):
            self._note("Some data frames of {} do not match the configuration, and are left out.", self.label)
        self.wants_configuration = False
        return self._readings(self.configuration, fitting)

    def note_damage(self) -> None:
        note_damage(self._note, self.label)

    def _reconfigure(self, frame: Frame) -> list[Reading]:
        try:
            configuration = self._reader.take(frame)
        except ConfigurationError as error:
            self._note(f"A configuration frame of {{}} cannot be read: {error}.", self.label)
            return []
        if configuration is None:
            return []
        earlier = []
        if old := self.configuration:
            if configuration == old or configuration.restates(old):
                return self.release()
            self._note("The configuration of {} changed; channels are matched by name.", self.label)
            earlier = self._readings(old, [f for f in self._held if old.fits(f) and not configuration.fits(f)])
            self._held = [held for held in self._held if configuration.fits(held)]
        self.configuration, self._flags = configuration, None
        return earlier + self.release()

    def _flags_changed(self, configuration: FrameConfiguration, frame: Frame) -> bool:
        """Whether a station's change flag has flipped. Some raise it after a change, and others lower it then."""
        flags = [frame.body[offset] << 8 & CONFIGURATION_CHANGE for offset in configuration.offsets[:-1]]
        before, self._flags = self._flags, flags
        return before is not None and before != flags

    def _readings(self, configuration: FrameConfiguration, frames: list[Frame]) -> list[Reading]:
        readings = []
        for frame in frames:
            reading = Reading(configuration, frame, configuration.time(frame))
            last, self._last = self._last, reading
            if last and reading.time <= last.time and _starts_leap_second(last, reading):
                # Without the next second too, rows that are a second apart would look like neighbours.
                self._left_out = range(reading.time, last.time + NANOSECONDS + 1)
                self._note("A leap second has no time stamps of its own, so it and the next second are left out.")
            if reading.time not in self._left_out:
                readings.append(reading)
        return readings


def note_damage(note: Notes, label: str) -> None:
    note("Some frames of {} are cut short or fail their CRC, and are left out.", label)


def _starts_leap_second(last: Reading, reading: Reading) -> bool:
    """Whether a step back of the stamps is one of a second, and the flags say why."""
    flags = last.frame.time_quality | reading.frame.time_quality
    if not flags & LEAP_SECOND or flags & LEAP_SECOND_DELETED:
        return False
    step_back = (last.time - reading.time) / NANOSECONDS + 1 / float(reading.configuration.rate)
    return abs(step_back - 1) <= LEAP_TOLERANCE
