"""A history as a Parquet file: one row for each period."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from topostream.archive.history import Period
from topostream.core.errors import InputError

PERIODS_PER_ROW_GROUP = 256


def write_history(periods: Iterable[Period], target: str) -> Counter[str]:
    """Write the periods as Parquet, and return how many have each status.

    Args:
        periods: What `history` yields.
        target: A path or URL. It is replaced only once all is written.

    >>> from topostream import Topology
    >>> start, end = pa.array([0, 3600], pa.timestamp("s"))
    >>> write_history([Period(start, end, Topology(()))], "history.parquet")
    Counter({'ok': 1})
    """
    statuses: Counter[str] = Counter()
    filesystem, path = _resolved(target)
    unfinished = f"{path}.partial"
    try:
        # Opened first, so that a place that cannot be written is known before hours of work.
        file = filesystem.open_output_stream(unfinished)
        try:
            with file:
                tables = _tables(iter(periods), statuses)
                if (first := next(tables, None)) is None:
                    raise InputError("The archive has no rows in the chosen times.")
                with pq.ParquetWriter(file, first.schema, compression="zstd") as writer:
                    writer.write_table(first)
                    for table in tables:
                        writer.write_table(table)
            filesystem.move(unfinished, path)
        except BaseException:
            filesystem.delete_file(unfinished)
            raise
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error}") from None
    return statuses


def _resolved(target: str) -> tuple[fs.FileSystem, str]:
    if "://" not in target:
        return fs.LocalFileSystem(), str(Path(target).absolute())
    try:
        filesystem, path = fs.FileSystem.from_uri(target)
    except (OSError, ValueError, ImportError) as error:
        raise InputError(f"Cannot write {target}: {error}") from None
    return filesystem, path


def _tables(periods: Iterator[Period], statuses: Counter[str]) -> Iterator[pa.Table]:
    while group := list(islice(periods, PERIODS_PER_ROW_GROUP)):
        topologies, texts = [period.topology for period in group], pa.list_(pa.string())
        statuses.update(topology.status for topology in topologies)
        edges = [topology.to_arrow() for topology in topologies]
        yield pa.table(
            {
                "start": pa.array([period.start for period in group]),
                "end": pa.array([period.end for period in group]),
                "status": [topology.status for topology in topologies],
                "samples": [topology.samples for topology in topologies],
                "hidden": pa.array([topology.hidden for topology in topologies], texts),
                "edges": pa.array([table.to_pylist() for table in edges], pa.list_(pa.struct(list(edges[0].schema)))),
                "warnings": pa.array([topology.warnings for topology in topologies], texts),
            }
        )
