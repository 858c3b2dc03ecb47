"""The ``c37118`` source: synchrophasors in the format of IEEE C37.118.2."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, get_args

import pyarrow as pa
from pydantic import Field, field_validator

from topostream import Recording, Source, hookimpl
from topostream_plugins.sources.c37118.address import SCHEME, parse_addresses
from topostream_plugins.sources.c37118.alignment import FrameAligner
from topostream_plugins.sources.c37118.batches import BatchBuilder, FlagPolicy, Modified
from topostream_plugins.sources.c37118.capture import Capture, is_capture
from topostream_plugins.sources.c37118.columns import ChannelColumns
from topostream_plugins.sources.c37118.configuration import FrameConfiguration
from topostream_plugins.sources.c37118.example import example_dump
from topostream_plugins.sources.c37118.measurements import Quantity
from topostream_plugins.sources.c37118.notes import Notes

PHASORS: tuple[Quantity, ...] = ("voltage_angle", "voltage_magnitude", "current_angle", "current_magnitude")


class C37118(Source):
    """IEEE C37.118.2 PMUs: live at c37118://HOST:PORT?id=N, or from pcap files and frame dumps."""

    name = "c37118"
    preference = 20

    quantities: tuple[Quantity | Literal["all"], ...] = Field(PHASORS, min_length=1)
    """What to read: all, or a comma-separated list of voltage_angle, voltage_magnitude, current_angle,
    current_magnitude, frequency, rocof, analog, digital and status."""
    wait: float = Field(1.0, gt=0, le=60)
    """Seconds that a row waits for late devices."""
    timeout: float = Field(10.0, gt=0, le=3600)
    """Seconds of silence after which a device counts as unreachable."""
    unsynchronised: bool = False
    """Keep the angles of a PMU whose clock is not synchronised."""
    modified: Modified = "auto"
    """Whether to keep or drop values flagged as modified; auto drops them unless the PMU flags every frame."""
    expected: tuple[str, ...] = ()
    """Channels that get a column even if a feed lacks them at first. The server gives those of a stored stream."""

    @field_validator("quantities", "expected", mode="before")
    @classmethod
    def _split_at_commas(cls, names: object) -> object:
        return [name.strip() for name in names.split(",")] if isinstance(names, str) else names

    def claims(self, location: str) -> bool:
        return _is_feed(location) or ("://" not in location and is_capture(Path(location)))

    def open(self, location: str) -> Recording:
        note = Notes()
        if _is_feed(location):
            batches = self._live_batches(location, note)
            # Once started, the generator disconnects when it is closed or dropped, even if nothing is read.
            return Recording(next(batches).schema, batches, notes=note.sentences, live=True)
        capture = Capture(Path(location), note)
        aligner, builder = self._prepare(capture.labels, capture.configurations, note)
        batches = (builder.batch(rows) for rows in capture.rows(aligner))
        return Recording(builder.batch([]).schema, batches, capture.expected_rows, note.sentences)

    def example(self, folder: Path) -> str:
        (path := folder / "example.c37118").write_bytes(example_dump())
        return str(path)

    def _live_batches(self, location: str, note: Notes) -> Iterator[pa.RecordBatch]:
        """The feed's batches, after an empty one that gives the schema."""
        from topostream_plugins.sources.c37118.live import LiveTraffic

        # Channels that are told apart only by a number would change places if a device were left out.
        partial = bool(self.expected) and not any(re.search(r" \(\d+\)$", name) for name in self.expected)
        with LiveTraffic(parse_addresses(location), self.timeout, note, partial=partial) as traffic:
            aligner, builder = self._prepare(traffic.labels, traffic.configurations, note)
            yield (empty := builder.batch([]))
            yield from map(builder.batch, traffic.rows(aligner, builder.admit, empty.num_columns))

    def _prepare(
        self, labels: list[str], configurations: list[list[FrameConfiguration]], note: Notes
    ) -> tuple[FrameAligner, BatchBuilder]:
        quantities = get_args(Quantity) if "all" in self.quantities else self.quantities
        columns = ChannelColumns(configurations, quantities, self.expected, note)
        first = [known[0] for known in configurations]
        aligner = FrameAligner(labels, [configuration.rate for configuration in first], self.wait, note)
        return aligner, BatchBuilder(columns, first, FlagPolicy(self.unsynchronised, self.modified), note)


def _is_feed(location: str) -> bool:
    return location.lower().startswith(SCHEME)


@hookimpl
def topostream_sources() -> list[type[Source]]:
    return [C37118]
