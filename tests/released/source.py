"""Try it: topostream learn recording.old_source"""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
from pydantic import Field

from topostream import InputError, Recording, Source, hookimpl


class OldSource(Source):
    """A line of channel names, then lines of numbers, all separated by spaces (.old_source)."""

    name = "old_source"

    # Each field is an option: --set old_source.batch_rows=100
    batch_rows: int = Field(4096, ge=1)
    """How many lines are read at a time."""

    def claims(self, location: str) -> bool:
        return location.endswith(".old_source")

    def open(self, location: str) -> Recording:
        batches = self._batches(location)
        return Recording(next(batches).schema, batches)

    def example(self, folder: Path) -> str:
        path = folder / "recording.old_source"
        np.savetxt(path, np.random.default_rng(0).normal(size=(100, 3)), header="a b c", comments="")
        return str(path)

    def _batches(self, location: str) -> Iterator[pa.RecordBatch]:
        """The first batch is empty, and gives the schema."""
        try:
            with Path(location).open(encoding="utf-8") as file:
                # A field may state its unit: pa.field(name, pa.float64(), metadata={"unit": "deg"}).
                schema = pa.schema([pa.field(name, pa.float64()) for name in file.readline().split()])
                yield pa.RecordBatch.from_pylist([], schema)
                while lines := list(islice(file, self.batch_rows)):
                    yield pa.record_batch(list(np.loadtxt(lines, ndmin=2).T), schema=schema)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {location} as names and then numbers: {error}") from None


@hookimpl
def topostream_sources() -> list[type[Source]]:
    return [OldSource]
