"""Pairs one device's data frames with the configuration that describes them."""

from collections.abc import Callable
from typing import NamedTuple

from topostream_plugins.sources.c37118.configuration import Configuration, ConfigurationError
from topostream_plugins.sources.c37118.frames import Frame, Kind
from topostream_plugins.sources.c37118.measurements import CONFIGURATION_CHANGE

HOLD_SECONDS = 3
"""How much data is held back for a new configuration before the old one is trusted again."""

Note = Callable[[str], None]


class Reading(NamedTuple):
    configuration: Configuration
    frame: Frame


class Device:
    """Does no input or output, so that connections and captures share it."""

    def __init__(self, label: str, note: Note, configuration: Configuration | None = None) -> None:
        self.label, self.configuration = label, configuration
        self.wants_configuration = configuration is None
        self._note = note
        self._held: list[Frame] = []
        self._flags: list[int] | None = None

    def take(self, frame: Frame) -> list[Reading]:
        if frame.kind == Kind.CFG2:
            return self._reconfigure(frame)
        if frame.kind != Kind.DATA or self.configuration is None:
            return []
        if not self.configuration.fits(frame) or self._flags_changed(self.configuration, frame):
            self.wants_configuration = True
        self._held.append(frame)
        if self.wants_configuration and len(self._held) <= HOLD_SECONDS * self.configuration.rate:
            return []
        return self.release()

    def release(self) -> list[Reading]:
        """Stop waiting for a new configuration, and read the held frames with the present one."""
        held, self._held = self._held, []
        if self.configuration is None:
            return []
        readings = [Reading(self.configuration, frame) for frame in held if self.configuration.fits(frame)]
        if len(readings) < len(held):
            self._note(f"Some data frames of {self.label} do not match its configuration, and are left out.")
        self.wants_configuration = False
        return readings

    def note_damage(self) -> None:
        self._note(f"Some frames of {self.label} are cut short or fail their CRC, and are left out.")

    def _reconfigure(self, frame: Frame) -> list[Reading]:
        try:
            configuration = Configuration.decode(frame.body)
        except ConfigurationError as error:
            self._note(f"A configuration frame of {self.label} cannot be read: {error}.")
            return []
        if configuration == self.configuration:
            return self.release()
        earlier = []
        if self.configuration:
            self._note(f"The configuration of {self.label} changed; its channels are matched by name.")
            old = self.configuration
            earlier = [Reading(old, held) for held in self._held if old.fits(held) and not configuration.fits(held)]
            self._held = [held for held in self._held if configuration.fits(held)]
        self.configuration, self._flags = configuration, None
        return earlier + self.release()

    def _flags_changed(self, configuration: Configuration, frame: Frame) -> bool:
        """Some devices raise the flag after a change, and others lower it when the change takes effect."""
        flags = [frame.body[offset] << 8 & CONFIGURATION_CHANGE for offset in configuration.offsets[:-1]]
        before, self._flags = self._flags, flags
        return before is not None and before != flags
