"""Names the devices' channels, and gives each its column."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa

from topostream import InputError
from topostream_plugins.sources.c37118.configuration import FrameConfiguration
from topostream_plugins.sources.c37118.measurements import StationChannel, channels
from topostream_plugins.sources.c37118.notes import Notes

TIME = pa.field("time", pa.timestamp("ns", "UTC"))
MAX_COLUMNS = 50_000

_BRACKETS = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
"""The framework takes a unit in brackets off a name, and puts a number in brackets after a repeated one."""


class ChannelPlacement(NamedTuple):
    """Where one channel of a configuration goes."""

    position: int
    """Among the channels of all the configuration's stations."""
    station: int
    quantity: str
    column: int


class _WantedChannel(NamedTuple):
    position: int
    station: int
    site: str
    channel: StationChannel
    names: tuple[str, ...]
    """Its column's name; then the one that it has while another station shares its station's name."""
    namesakes: int


class ChannelColumns:
    """The columns of a recording, which do not change once it is open.

    They are the wanted channels of ``configurations``, which lists for each device those known so far. Each
    ``expected`` name that is not among them gets a column too, which is empty until that channel comes.
    """

    def __init__(
        self,
        configurations: Sequence[Iterable[FrameConfiguration]],
        quantities: Collection[str],
        expected: Collection[str],
        note: Notes,
    ) -> None:
        self._quantities, self._note = quantities, note
        self._columns: dict[tuple[int, str, str, int], int] = {}
        expected = dict.fromkeys(name for name in expected if name != TIME.name)
        fields: list[pa.Field] = []
        devices_at: dict[str, dict[int, int]] = {}
        for device, known in enumerate(configurations):
            for wanted in (wanted for configuration in known for wanted in self._wanted(configuration)):
                if self._column(device, wanted) is None:
                    name = next((name for name in wanted.names if name in expected), wanted.names[0])
                    self._columns[device, name, wanted.channel.quantity, wanted.namesakes] = len(fields)
                    # Devices that were left with the maker's station name are still different sites.
                    devices = devices_at.setdefault(wanted.site, {})
                    number = devices.setdefault(device, len(devices) + 1)
                    fields.append(_field(name, wanted.site + f" ({number})" * (number > 1), wanted.channel))
        if not fields:
            raise InputError(f"No PMU reports {' or '.join(quantities)}; choose others with c37118.quantities.")
        if len(fields) > MAX_COLUMNS:
            raise InputError(f"The PMUs have over {MAX_COLUMNS:,} such channels; choose fewer c37118.quantities.")
        present = {_stem(field.name) for field in fields}
        absent = [name for name in expected if _stem(name) not in present]
        self._vacant = {name: len(fields) + k for k, name in enumerate(absent)}
        if absent:
            note("The feed lacked {} when it was opened; they are missing until they return.", *absent)
        self.schema = pa.schema([TIME, *fields, *(pa.field(name, pa.float64()) for name in absent)])

    def place(self, device: int, configuration: FrameConfiguration) -> list[ChannelPlacement]:
        """The places of the configuration's channels. A channel that has no column is noted."""
        placements, new = [], []
        for wanted in self._wanted(configuration):
            column = self._column(device, wanted)
            if column is None and (name := next((n for n in wanted.names if _stem(n) in self._vacant), None)):
                column = self._vacant.pop(_stem(name))
                self._columns[device, name, wanted.channel.quantity, wanted.namesakes] = column
            if column is None:
                new.append(wanted.names[0])
            else:
                placements.append(ChannelPlacement(wanted.position, wanted.station, wanted.channel.quantity, column))
        if new:
            self._note("New channels are left out, since a stream keeps the columns that it began with: {}.", *new)
        return placements

    def _column(self, device: int, wanted: _WantedChannel) -> int | None:
        keys = ((device, name, wanted.channel.quantity, wanted.namesakes) for name in wanted.names)
        return next((self._columns[key] for key in keys if key in self._columns), None)

    def _wanted(self, configuration: FrameConfiguration) -> Iterator[_WantedChannel]:
        position, seen = 0, Counter[tuple[str, str]]()
        for index, (station, site) in enumerate(zip(configuration.stations, site_names(configuration), strict=True)):
            for channel in channels(station):
                if channel.quantity in self._quantities:
                    names = f"{site}.{channel.name}", f"{site}-{station.id}.{channel.name}"
                    yield _WantedChannel(position, index, site, channel, names, seen[names[0], channel.quantity])
                    seen[names[0], channel.quantity] += 1
                position += 1


def site_names(configuration: FrameConfiguration) -> list[str]:
    """Each station's name, with its id where the name is empty or shared."""
    repeats = Counter(station.name for station in configuration.stations)
    return [
        f"pmu{s.id}" if not s.name else f"{s.name}-{s.id}" if repeats[s.name] > 1 else s.name
        for s in configuration.stations
    ]


def _stem(name: str) -> str:
    return _BRACKETS.sub("", name)


def _field(name: str, site: str, channel: StationChannel) -> pa.Field:
    metadata = {"unit": channel.unit, "quantity": channel.quantity, "site": site, "phase": channel.phase}
    return pa.field(name, pa.float64(), metadata={key: value for key, value in metadata.items() if value})
