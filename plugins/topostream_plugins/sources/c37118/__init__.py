"""The ``c37118`` source: synchrophasors in the format of IEEE C37.118.2."""

from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args

import pyarrow as pa
from pydantic import Field, field_validator

from topostream import Recording, Source, hookimpl
from topostream_plugins.sources.c37118.address import SCHEME, parse_addresses
from topostream_plugins.sources.c37118.alignment import Aligner
from topostream_plugins.sources.c37118.capture import Capture, is_capture
from topostream_plugins.sources.c37118.device import Note
from topostream_plugins.sources.c37118.example import example_dump
from topostream_plugins.sources.c37118.measurements import Quantity
from topostream_plugins.sources.c37118.table import Table

if TYPE_CHECKING:
    from topostream_plugins.sources.c37118.feed import Feed

MAX_NOTES = 200


class C37118(Source):
    """IEEE C37.118.2 PMUs: live at c37118://HOST:PORT?id=N, or from pcap files and frame dumps."""

    name = "c37118"
    preference = 20

    quantities: tuple[Quantity | Literal["all"], ...] = Field(("voltage_angle",), min_length=1)
    """What to read: all, or a comma-separated list of voltage_angle, voltage_magnitude, current_angle,
    current_magnitude, frequency, rocof, analog, digital and status."""
    wait: float = Field(1.0, gt=0, le=60)
    """Seconds that a row waits for late devices."""
    timeout: float = Field(10.0, gt=0, le=3600)
    """Seconds of silence after which a device counts as unreachable."""
    unsynchronised: bool = False
    """Keep the angles of a PMU whose clock is not synchronised."""

    @field_validator("quantities", mode="before")
    @classmethod
    def _split_quantities(cls, quantities: object) -> object:
        return [name.strip() for name in quantities.split(",")] if isinstance(quantities, str) else quantities

    def claims(self, location: str) -> bool:
        return _is_feed(location) or ("://" not in location and is_capture(Path(location)))

    def open(self, location: str) -> Recording:
        notes: list[str] = []
        note = partial(_note_once, notes)
        traffic: Feed | Capture
        if live := _is_feed(location):
            from topostream_plugins.sources.c37118 import feed

            traffic, rows = feed.Feed(parse_addresses(location), self.timeout, note), None
        else:
            traffic = Capture(Path(location), note)
            rows = traffic.expected_rows
        batches = self._batches(traffic, note)
        # Once started, the generator disconnects when it is closed or dropped, even if nothing is read.
        return Recording(next(batches).schema, batches, rows, notes, live)

    def example(self, folder: Path) -> str:
        (path := folder / "example.c37118").write_bytes(example_dump())
        return str(path)

    def _batches(self, traffic: "Feed | Capture", note: Note) -> Iterator[pa.RecordBatch]:
        """The first batch is empty."""
        quantities = get_args(Quantity) if "all" in self.quantities else self.quantities
        with nullcontext() if isinstance(traffic, Capture) else traffic:
            table = Table(traffic.configurations, quantities, note, unsynchronised=self.unsynchronised)
            aligner = Aligner(traffic.labels, [known[0].rate for known in traffic.configurations], self.wait, note)
            yield table.batch([])
            yield from map(table.batch, traffic.rows(aligner))


def _is_feed(location: str) -> bool:
    return location.lower().startswith(SCHEME)


def _note_once(notes: list[str], sentence: str) -> None:
    if len(notes) < MAX_NOTES and sentence not in notes:
        notes.append(sentence)


@hookimpl
def topostream_sources() -> list[type[Source]]:
    return [C37118]
