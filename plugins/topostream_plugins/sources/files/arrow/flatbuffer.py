"""Just enough of FlatBuffers to see how large an Arrow message is before Arrow unpacks it."""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class FlatTable:
    """Fields go by their position in the format's definition. A damaged table raises `ValueError`."""

    data: bytearray
    place: int

    @classmethod
    def root(cls, data: bytearray) -> "FlatTable":
        return cls(data, cls(data, 0)._target(0))

    def number(self, field: int, code: str) -> int:
        return self._at(place, code) if (place := self._place_of(field)) else 0

    def set_number(self, field: int, code: str, value: int) -> None:
        """Only a field that is stored can change, as one that is not zero always is."""
        if place := self._place_of(field):
            struct.pack_into(f"<{code}", self.data, place, value)

    def table(self, field: int) -> "FlatTable | None":
        return FlatTable(self.data, self._target(place)) if (place := self._place_of(field)) else None

    def structs(self, field: int, longs: int) -> np.ndarray[Any, Any]:
        """A vector of structs, each as a row of so many 64-bit integers. To write to it changes the table."""
        if not (place := self._place_of(field)):
            return np.empty((0, longs), np.int64)
        start = self._target(place)
        return np.frombuffer(self.data, "<i8", self._at(start, "I") * longs, start + 4).reshape(-1, longs)

    def _place_of(self, field: int) -> int:
        index, entry = self.place - self._at(self.place, "i"), 4 + 2 * field
        offset = self._at(index + entry, "H") if entry < self._at(index, "H") else 0
        return offset and self.place + offset

    def _target(self, place: int) -> int:
        return place + self._at(place, "I")

    def _at(self, place: int, code: str) -> int:
        if not 0 <= place <= len(self.data) - struct.calcsize(code):
            raise ValueError("its metadata cannot be read")
        return int(struct.unpack_from(f"<{code}", self.data, place)[0])
