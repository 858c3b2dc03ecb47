"""Turns aligned rows into record batches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from topostream import Mask, RealArray
from topostream_plugins.sources.c37118 import flags
from topostream_plugins.sources.c37118.alignment import Row
from topostream_plugins.sources.c37118.columns import TIME, ChannelColumns, site_names
from topostream_plugins.sources.c37118.configuration import FrameConfiguration
from topostream_plugins.sources.c37118.measurements import BlockDecoder, Words, channels
from topostream_plugins.sources.c37118.notes import Notes

Modified = Literal["auto", "keep", "drop"]
ABSENT = -1


@dataclass(frozen=True)
class FlagPolicy:
    """Which flagged values are kept; the source's options of the same names explain it."""

    unsynchronised: bool
    modified: Modified


class BatchBuilder:
    """Decodes rows into ``columns``. ``configurations`` has each device's first one."""

    def __init__(
        self, columns: ChannelColumns, configurations: Sequence[FrameConfiguration], policy: FlagPolicy, note: Notes
    ) -> None:
        self._columns, self._policy, self._note = columns, policy, note
        self._configurations = dict(enumerate(configurations))
        self._decoder = _RowDecoder(columns, self._configurations, policy, note, None)

    def admit(self, configuration: FrameConfiguration) -> int | None:
        """The index of a device that has come late; None if none of its channels has a column."""
        device = len(self._configurations)
        if not self._columns.place(device, configuration):
            return None
        self._reconfigure({device: configuration})
        return device

    def batch(self, rows: Sequence[Row]) -> pa.RecordBatch:
        cells = np.full((len(self._columns.schema) - 1, len(rows)), np.nan)
        first, known = 0, self._configurations
        for k, row in enumerate(rows):
            if new := {d: r.configuration for d, r in row.readings.items() if r.configuration is not known[d]}:
                self._decoder.decode(rows[first:k], cells[:, first:k])
                self._reconfigure(new)
                first = k
        self._decoder.decode(rows[first:], cells[:, first:])
        # Slices of one array cost a tenth of as many new arrays.
        flat, size = pa.array(cells.ravel(), mask=np.isnan(cells.ravel())), len(rows)
        arrays = [flat.slice(k * size, size) for k in range(len(cells))]
        times = pa.array([row.time for row in rows], TIME.type)
        return pa.RecordBatch.from_arrays([times, *arrays], schema=self._columns.schema)

    def _reconfigure(self, new: Mapping[int, FrameConfiguration]) -> None:
        changed = any(self._configurations.get(device) != configuration for device, configuration in new.items())
        self._configurations.update(new)
        if changed:
            self._decoder = _RowDecoder(self._columns, self._configurations, self._policy, self._note, self._decoder)


class _RowDecoder:
    """Decodes rows while no configuration changes, as if all the devices were one concentrator."""

    def __init__(
        self,
        columns: ChannelColumns,
        configurations: Mapping[int, FrameConfiguration],
        policy: FlagPolicy,
        note: Notes,
        earlier: "_RowDecoder | None",
    ) -> None:
        self._policy, self._note = policy, note
        self._blanks = {device: bytes(known.offsets[-1]) for device, known in configurations.items()}
        self._blocks = BlockDecoder([station for known in configurations.values() for station in known.stations])
        self._sites: list[str] = []
        placed, position = [], 0
        for device, known in configurations.items():
            placed += [
                (position + at.position, len(self._sites) + at.station, at.column, _doubts(at.quantity))
                for at in columns.place(device, known)
            ]
            self._sites += site_names(known)
            position += sum(len(channels(station)) for station in known.stations)
        self._positions, self._stations, self._targets, self._doubts = np.array(placed, np.intp).reshape(-1, 4).T
        counts = [len(known.stations) for known in configurations.values()]
        self._devices = np.repeat(np.arange(len(counts)), counts)
        self._alone = np.repeat(counts, counts) == 1
        self._used = np.isin(np.arange(len(self._sites)), self._stations)
        # A new rate may come with a new, steady modification.
        self._keys = [(d, known.rate, s.id, s.name) for d, known in configurations.items() for s in known.stations]
        seen = dict(zip(earlier._keys, earlier._seen_unmodified, strict=True)) if earlier else {}
        self._seen_unmodified: Mask = np.array([seen.get(key, False) for key in self._keys], bool)

    def decode(self, rows: Sequence[Row], cells: RealArray) -> None:
        """Write the values of ``rows`` into ``cells``, of shape (columns, rows)."""
        if not rows:
            return
        bodies, qualities = [], []
        for row in rows:
            for device, blank in self._blanks.items():
                reading = row.readings.get(device)
                bodies.append(reading.frame.body if reading else blank)
                qualities.append(reading.frame.time_quality & flags.CLOCK_ERROR if reading else ABSENT)
        words = np.frombuffer(b"".join(bodies), ">u2").reshape(len(rows), -1).astype(np.uint16)
        clock_errors = np.reshape(qualities, (len(rows), -1))[:, self._devices]
        status, absent = self._blocks.status(words), clock_errors == ABSENT
        invalid = status & flags.DATA_ERROR != 0
        self._report("{} flagged some data as invalid; those values are missing.", invalid)
        unusable = absent | invalid | self._filled_in(status, ~(absent | invalid))
        untimed = self._untimed(status, clock_errors > flags.MAX_CLOCK_ERROR, ~unusable)
        missing = np.stack([absent, unusable, unusable | untimed], axis=-1)[:, self._stations, self._doubts]
        cells[self._targets] = np.where(missing, np.nan, self._blocks.values(words, self._positions)).T

    def _filled_in(self, status: Words, valid: Mask) -> Mask:
        """Where a value was made up, as by interpolation. A station that flags every frame is only resampled."""
        modified, policy = valid & (status & flags.DATA_MODIFIED != 0), self._policy.modified
        self._seen_unmodified |= (valid & ~modified).any(axis=0)
        dropped: Mask = modified & (self._seen_unmodified if policy == "auto" else policy == "drop")
        self._report(
            "{} flagged some frames as modified, as a concentrator does when it interpolates lost ones; those values "
            "are missing. Set c37118.modified=keep to use them.",
            dropped,
        )
        if policy == "auto":
            self._report(
                "{} flagged every frame as modified. That is taken for steady down-sampling, and the values are used.",
                modified & ~dropped,
            )
        return dropped

    def _untimed(self, status: Words, bad_clock: Mask, usable: Mask) -> Mask:
        """Where an angle cannot be trusted. A concentrator's FRACSEC tells of its own clock, and not of the PMUs'."""
        if self._policy.unsynchronised:
            return np.zeros_like(usable)
        untimed: Mask = usable & (flags.badly_timed(status) | (bad_clock & self._alone))
        self._report(
            "{} lost time synchronisation, or reported a time quality too poor for angles; those angles are missing. "
            "Set c37118.unsynchronised=true to keep them.",
            untimed,
        )
        self._report(
            "The concentrator of {} reported a poor time quality. Angles are used while each PMU's own is good.",
            bad_clock & ~self._alone,
        )
        return untimed

    def _report(self, sentence: str, flagged: Mask) -> None:
        if len(stations := np.flatnonzero(flagged.any(axis=0) & self._used)):
            self._note(sentence, *(self._sites[station] for station in stations))


def _doubts(quantity: str) -> int:
    """What makes a value missing: 0 only an absent frame, 1 a flagged one too, and 2 a bad clock as well."""
    return 0 if quantity == "status" else 2 if quantity.endswith("angle") else 1
