"""Sources that read files."""

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from topostream import Recording, Source, hookimpl


def _recording(table: pa.Table) -> Recording:
    return Recording(table.schema, iter(table.to_batches(8192)), table.num_rows)


class Parquet(Source):
    """Parquet files."""

    name = "parquet"

    def claims(self, location: str) -> bool:
        return location.endswith(".parquet")

    def open(self, location: str) -> Recording:
        return _recording(pyarrow.parquet.read_table(location))


class Csv(Source):
    """Delimited text."""

    name = "csv"

    def claims(self, location: str) -> bool:
        return location.endswith((".csv", ".txt", ".tsv"))

    def open(self, location: str) -> Recording:
        options = pyarrow.csv.ParseOptions(delimiter="," if location.endswith(".csv") else "\t")
        return _recording(pyarrow.csv.read_csv(location, parse_options=options))


class Npy(Source):
    """NumPy arrays."""

    name = "npy"

    def claims(self, location: str) -> bool:
        return location.endswith(".npy")

    def open(self, location: str) -> Recording:
        return _recording(pa.table({str(k): column for k, column in enumerate(np.load(location).T)}))


@hookimpl
def topostream_sources() -> list[type[Source]]:
    return [Parquet, Csv, Npy]
