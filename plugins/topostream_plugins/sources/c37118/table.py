"""Names the devices' channels, and turns aligned rows into record batches."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby

import numpy as np
import pyarrow as pa

from topostream import InputError, RealArray
from topostream_plugins.sources.c37118.alignment import Row
from topostream_plugins.sources.c37118.configuration import Configuration, Station
from topostream_plugins.sources.c37118.device import Note
from topostream_plugins.sources.c37118.measurements import DATA_ERROR, UNSYNCHRONISED, Blocks, Channel, channels, values

TIME = pa.field("time", pa.timestamp("ns", "UTC"))
MAX_COLUMNS = 50_000

Placement = tuple[list[int], list[int]]
"""Which of a station's values go to which of the table's columns."""


class Table:
    """Its columns are the wanted channels of ``configurations``: for each device, those known so far."""

    def __init__(
        self,
        configurations: Sequence[Iterable[Configuration]],
        quantities: Collection[str],
        note: Note,
        *,
        unsynchronised: bool,
    ) -> None:
        self._quantities, self._note, self._unsynchronised = quantities, note, unsynchronised
        self._columns: dict[tuple[int, Channel, int], int] = {}
        self._placements: dict[int, tuple[Configuration, list[Placement]]] = {}
        for device, known in enumerate(configurations):
            for configuration in known:
                for _, _, channel, namesakes in self._wanted(configuration):
                    self._columns.setdefault((device, channel, namesakes), len(self._columns))
        if not self._columns:
            raise InputError(f"No PMU reports {' or '.join(quantities)}; choose others with c37118.quantities.")
        if len(self._columns) > MAX_COLUMNS:
            raise InputError(f"The PMUs have over {MAX_COLUMNS:,} such channels; choose fewer c37118.quantities.")
        # Names may repeat: the framework numbers them, as it does those of any file.
        self.schema = pa.schema([TIME, *(_field(channel) for _, channel, _ in self._columns)])

    def batch(self, rows: Sequence[Row]) -> pa.RecordBatch:
        cells = np.full((len(self._columns), len(rows)), np.nan)
        for device in {device for row in rows for device in row.readings}:
            readings = [(index, row.readings[device]) for index, row in enumerate(rows) if device in row.readings]
            for configuration, run in groupby(readings, key=lambda item: item[1].configuration):
                indices, bodies = zip(*((index, reading.frame.body) for index, reading in run), strict=True)
                for columns, found in self._decode(device, configuration, bodies):
                    cells[np.ix_(columns, indices)] = found.T
        times = pa.array([row.time for row in rows], TIME.type)
        return pa.record_batch([times, *(pa.array(cell, mask=np.isnan(cell)) for cell in cells)], schema=self.schema)

    def _decode(
        self, device: int, configuration: Configuration, bodies: Sequence[bytes]
    ) -> Iterator[tuple[list[int], RealArray]]:
        joined, size = b"".join(bodies), configuration.offsets[-1]
        for index, (chosen, columns) in enumerate(self._place(device, configuration)):
            if columns:
                station = configuration.stations[index]
                blocks: Blocks = np.ndarray(len(bodies), station.dtype, joined, configuration.offsets[index], (size,))
                self._note_flags(station, int(np.bitwise_or.reduce(blocks["status"])))
                yield columns, values(station, blocks, unsynchronised=self._unsynchronised)[:, chosen]

    def _place(self, device: int, configuration: Configuration) -> list[Placement]:
        if device not in self._placements or self._placements[device][0] is not configuration:
            placements: list[Placement] = [([], []) for _ in configuration.stations]
            for station, position, channel, namesakes in self._wanted(configuration):
                if (key := (device, channel, namesakes)) in self._columns:
                    placements[station][0].append(position)
                    placements[station][1].append(self._columns[key])
                else:
                    self._note(f"The new channel {channel.name} is left out until the feed is opened again.")
            self._placements[device] = configuration, placements
        return self._placements[device][1]

    def _wanted(self, configuration: Configuration) -> Iterator[tuple[int, int, Channel, int]]:
        """Each wanted channel's station and position there, itself with its full name, and its earlier namesakes."""
        repeats, seen = Counter(station.name for station in configuration.stations), Counter[Channel]()
        for index, station in enumerate(configuration.stations):
            label = _label(station, repeated=repeats[station.name] > 1)
            for position, own in enumerate(channels(station)):
                if own.quantity in self._quantities:
                    channel = own._replace(name=f"{label}.{own.name}")
                    yield index, position, channel, seen[channel]
                    seen[channel] += 1

    def _note_flags(self, station: Station, status: int) -> None:
        if status & DATA_ERROR:
            self._note(f"{_label(station)} flagged some of its data as invalid; those values are missing.")
        if status & UNSYNCHRONISED and not self._unsynchronised:
            self._note(
                f"{_label(station)} lost time synchronisation; its angles are missing meanwhile. "
                "Set c37118.unsynchronised=true to keep them."
            )


def _label(station: Station, *, repeated: bool = False) -> str:
    if not station.name:
        return f"pmu{station.id}"
    return f"{station.name}-{station.id}" if repeated else station.name


def _field(channel: Channel) -> pa.Field:
    unit = {"unit": channel.unit} if channel.unit else {}
    return pa.field(channel.name, pa.float64(), metadata=unit | {"quantity": channel.quantity})
