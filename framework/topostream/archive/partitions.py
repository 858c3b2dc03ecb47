"""The second pass: workers sum partitions of the stream, and their sums are merged.

Partitions end where conditioning's frames do. Each starts a frame early, so the lags across its seam are counted
once, and the sums are those of a single pass.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise

import numpy as np

from topostream.archive.catalog import Catalog, Reader
from topostream.archive.cluster import connect
from topostream.archive.survey import UNADMITTED, FileEntry, FileSurvey, survey_files
from topostream.conditioning import Conditioner
from topostream.conditioning.cleaner import Cleaner
from topostream.conditioning.health import DataQuality
from topostream.conditioning.stream import CONTEXT_ROWS, FRAME_ROWS, HELD_ROWS, ConditionedStream
from topostream.core.arrays import State
from topostream.core.errors import InputError
from topostream.core.topology import Topology
from topostream.engine.engine import Engine
from topostream.engine.learning import conclude
from topostream.engine.pipeline import Pipeline
from topostream.engine.sums import StreamSums
from topostream.engine.window import Retention
from topostream.plugin_api.settings import Settings
from topostream.plugin_api.stages import Recording

PARTITIONS_PER_THREAD = 4
MAX_FILES = 16
"""In one partition, which is what a worker's death costs."""
MAX_NOTES = 30


@dataclass(frozen=True, eq=False)
class Partition:
    """The rows from ``start`` up to ``stop``, or to the end, and the files that hold them and their surroundings."""

    start: int
    stop: int | None
    entries: list[FileEntry]


@dataclass(frozen=True, eq=False)
class PartitionSums:
    memory: State
    health: DataQuality
    trend: int


def learn_distributed(locations: Sequence[str], settings: Settings, cluster: str | None) -> Topology:
    """The graph that `learn` gives for these consecutive files.

    Args:
        locations: Files, folders, globs or URLs.
        settings: As for `learn`, without a window or a half-life.
        cluster: "local", a Dask scheduler's address, or None for this process.

    >>> import pyarrow.parquet as pq
    >>> from topostream import simulate
    >>> pq.write_table(simulate.thermal(4).table(2880), "rooms.parquet")
    >>> learn_distributed(["rooms.parquet"], Settings(resolver="real"), None).samples
    2880
    """
    if settings.window or settings.half_life:
        raise InputError("--dask weighs all rows alike; choose a period with --from and --to instead of forgetting.")
    pipeline = Pipeline.build(settings)
    with connect(cluster) as workers:
        catalog = Catalog.of(locations, settings, workers)
        surveys, entries = survey_files(catalog, workers)
        whole = _whole_stream(catalog.reader, surveys)
        memory = StreamSums.start(pipeline, whole, Retention())
        if entries:
            (opening,) = workers.map(partial(_first_frame, catalog.reader), [entries], "Starting")
            whole.cleaner = replace(opening, turns=np.max([survey.turns for survey in surveys], axis=0))
            task = partial(_sum, catalog.reader, pipeline, replace(whole.cleaner))
            for sums in workers.map(task, _partitions(entries, whole.admitted, workers.threads), "Estimating"):
                memory.absorb(sums.memory)
                whole.health.extend(sums.health)
                whole.cleaner.trend = max(whole.cleaner.trend, sums.trend)
    engine = Engine(settings)
    engine.restore({"conditioner": Conditioner.around(whole).state(), "memory": memory.state()})
    notes = list(dict.fromkeys(chain(catalog.notes, *(survey.notes for survey in surveys))))[:MAX_NOTES]
    return conclude(
        engine, Recording(catalog.reader.schema, iter(()), notes=notes, spacers=len(catalog.reader.before_gaps))
    )


def _whole_stream(reader: Reader, surveys: list[FileSurvey]) -> ConditionedStream:
    stream = reader.stream()
    stream.admitted = stream.cleaned = sum(survey.rows for survey in surveys)
    if spans := [survey.span for survey in surveys if survey.span]:
        stream.span = [spans[0][0], spans[-1][1]]
    for survey in surveys:
        stream.health.counts.update(survey.unadmitted)
    return stream


def _partitions(entries: list[FileEntry], rows: int, threads: int) -> list[Partition]:
    befores = [entry.rows_before for entry in entries]
    every = int(np.clip(len(entries) // (PARTITIONS_PER_THREAD * threads), 1, MAX_FILES))
    lead = FRAME_ROWS + CONTEXT_ROWS
    seams = {-(-(before + lead) // FRAME_ROWS) * FRAME_ROWS for before in befores[every::every]}
    partitions = []
    for start, stop in pairwise([0, *sorted(seam for seam in seams if seam + HELD_ROWS <= rows), None]):
        assert start is not None
        first = max(bisect_right(befores, start - lead) - 1, 0)
        last = bisect_right(befores, stop + HELD_ROWS - 1) if stop else len(entries)
        partitions.append(Partition(start, stop, entries[first:last]))
    return partitions


def _taken_up(reader: Reader, entry: FileEntry) -> ConditionedStream:
    stream = reader.stream()
    stream.received = stream.admitted = stream.cleaned = entry.rows_before
    stream.repeats = entry.repeats.copy()
    return stream


def _first_frame(reader: Reader, entries: list[FileEntry]) -> Cleaner:
    """What the stream's start settles for all that follows, such as the rate."""
    stream = _taken_up(reader, entries[0])
    for batch in chain.from_iterable(reader.batches(entry.location) for entry in entries):
        stream.push(batch)
        if stream.cleaned:
            return stream.cleaner
    return stream.ended()[0].cleaner


def _sum(reader: Reader, pipeline: Pipeline, opening: Cleaner, partition: Partition) -> PartitionSums:
    n_channels, entry = len(reader.layout.channels), partition.entries[0]
    stream = _taken_up(reader, entry)
    memory = StreamSums.start(pipeline, stream, Retention())
    if partition.start:
        stream.cleaner = replace(opening, anchor=entry.anchor, skipped=0)
    for batch in chain.from_iterable(reader.batches(entry.location) for entry in partition.entries):
        cleaned, blocks = stream.cleaned, stream.push(batch)
        if stream.cleaned >= partition.start:
            memory.take(blocks)
        if cleaned < stream.cleaned == partition.start:
            memory.discard(partition.start)
            stream.health = DataQuality.start(n_channels)
        if stream.cleaned == partition.stop:
            break
    else:
        if partition.stop:
            raise InputError(f"The files from {entry.location} on changed while they were read; run again.")
        stream, blocks = stream.ended()
        memory.take(blocks)
    for kind in UNADMITTED:
        del stream.health.counts[kind]
    return PartitionSums(memory.state(), stream.health, stream.cleaner.trend)
