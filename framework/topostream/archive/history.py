"""One topology for each hour, day or other period of an archive."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa

from topostream.archive.catalog import Catalog, Reader
from topostream.archive.cluster import connect
from topostream.core.errors import InputError
from topostream.core.hidden_ids import name_hidden_nodes
from topostream.core.topology import Topology
from topostream.engine.engine import Engine
from topostream.plugin_api.settings import Settings
from topostream.timestamps.span import Span

MAX_OPEN_PERIODS = 3
"""Rows that stray into another period, where files overlap or a stamp is wrong, must not end the present one."""


@dataclass(frozen=True)
class Period:
    """The graph of the rows from ``start`` up to ``end``."""

    start: pa.TimestampScalar
    end: pa.TimestampScalar
    topology: Topology


@dataclass(frozen=True)
class Share:
    """One task: the periods numbered from ``first`` up to ``stop``, and the files that hold their rows."""

    first: int
    stop: float
    locations: list[str]


def history(
    locations: Sequence[str], settings: Settings, every: str, cluster: str | None, notes: list[str]
) -> Iterator[Period]:
    """The periods that have rows, oldest first; each is learned as by `learn` with its ``--from`` and ``--to``.

    Periods are counted from midnight UTC, or from local midnight for times without a zone.

    Args:
        locations: Consecutive files, folders, globs or URLs.
        settings: As for `learn`, without a window or a half-life.
        every: The length of a period, such as "1h".
        cluster: "local", a Dask scheduler's address, or None for this process.
        notes: Remarks on the files are added to it.

    >>> import pyarrow.parquet as pq
    >>> from topostream import simulate
    >>> pq.write_table(simulate.thermal(4).table(2880), "rooms.parquet")
    >>> [each.topology.samples for each in history(["rooms.parquet"], Settings(resolver="real"), "1d", None, [])]
    [1440, 1440]
    """
    if not (span := Span.parse(every)).timed:
        raise InputError(f"--every takes a duration such as 1h or 1d, not {every!r}.")
    with connect(cluster) as workers:
        catalog = Catalog.of(locations, settings, workers)
        time, kind = catalog.reader.layout.time, catalog.reader.schema.types[0]
        if time is None or not pa.types.is_timestamp(kind):
            raise InputError("A history needs a time column with dates, and the files have none.")
        notes += catalog.notes
        length = max(round(span.amount * time.ticks_per_second), 1)
        task, previous = partial(_learn_share, catalog.reader, length), None
        for found, remarks in workers.map(task, _shares(catalog, length), "Learning"):
            notes += [remark for remark in dict.fromkeys(remarks) if remark not in notes]
            for number, learned in sorted(found.items()):
                topology = name_hidden_nodes(learned, previous)
                previous = topology if topology.status == "ok" else previous
                yield Period(pa.scalar(number * length, kind), pa.scalar((number + 1) * length, kind), topology)


def _shares(catalog: Catalog, length: int) -> list[Share]:
    """A share begins with the first whole period of each file, so that most files are read once or twice."""
    starts = catalog.starts
    firsts = sorted({starts[0] // length, *(-(-start // length) for start in starts[1:])})
    shares = []
    for first, stop in zip(firsts, [*firsts[1:], float("inf")], strict=True):
        files = slice(max(bisect_right(starts, first * length) - 1, 0), bisect_left(starts, stop * length))
        shares.append(Share(first, stop, catalog.locations[files]))
    return shares


def _learn_share(reader: Reader, length: int, share: Share) -> tuple[dict[int, Topology], list[str]]:
    settings, stream, selection = (
        reader.settings.replace(start=None, end=None, exclude=()),
        reader.stream(),
        reader.selection,
    )
    engines: dict[int, Engine] = {}
    found: dict[int, Topology] = {}
    notes: list[str] = []

    def finish(number: int) -> None:
        topology = replace(engines.pop(number).topology(), spectrum=None, warm_start=None)
        if number not in found or topology.samples > found[number].samples:
            found[number] = topology

    for batch in chain.from_iterable(reader.batches(location, notes) for location in share.locations):
        ticks = stream.read_ticks(batch)
        numbers = ticks // length
        wanted = (numbers >= share.first) & (numbers < share.stop) & ~selection.ignores(ticks, ticks)
        for number in np.unique(numbers[wanted]).tolist():
            engines[number] = engine = engines.pop(number, None) or Engine(settings)
            rows = wanted & (numbers == number)
            engine.update(batch if rows.all() else batch.filter(rows))
            if len(engines) > MAX_OPEN_PERIODS:
                finish(next(iter(engines)))
    for number in list(engines):
        finish(number)
    return found, notes
