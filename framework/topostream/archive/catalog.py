"""An archive's files in time order, and the columns that they have between them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise
from pathlib import Path

import pyarrow as pa

from topostream.archive.cluster import Cluster
from topostream.columns.roles import SAMPLE_ROWS
from topostream.columns.schema import conform
from topostream.conditioning import ColumnRoles
from topostream.conditioning.channels import choose_channels
from topostream.conditioning.stream import FRAME_ROWS, ConditionedStream
from topostream.conditioning.timing.selection import Selection
from topostream.core.errors import InputError
from topostream.core.wording import listed
from topostream.engine.engine import Engine
from topostream.plugin_api.settings import Settings
from topostream.recordings import expand, open_recording
from topostream.recordings.flow import closing, peek
from topostream.recordings.joining import GAP_NOTE
from topostream.recordings.locations import file_name
from topostream.recordings.normalising import NoSamplesError
from topostream.recordings.parts import Part, arrange
from topostream.recordings.runs import gap_row
from topostream.timestamps.detection import SETTLED

_CONVERT = "join them first with `topostream convert`"
_LEVELS_KEPT = f"On a cluster each file keeps its own level. If the files are repeated runs, {_CONVERT}."


@dataclass(frozen=True)
class Reader:
    """All that a worker needs to read any file of the archive as the others do."""

    settings: Settings
    schema: pa.Schema
    layout: ColumnRoles
    origin: int
    """The tick of the archive's first row."""
    before_gaps: frozenset[str] = frozenset()
    """The files that the next is not known to continue."""

    def batches(self, location: str, notes: list[str] | None = None) -> Iterator[pa.RecordBatch]:
        """Of `schema`, and so short that each completes one frame of conditioning at most."""
        for batch in _widened(location, self.schema, self.settings, notes):
            for start in range(0, batch.num_rows, FRAME_ROWS):
                yield batch.slice(start, FRAME_ROWS)
        if location in self.before_gaps:
            yield gap_row(self.schema)

    def stream(self) -> ConditionedStream:
        stream = ConditionedStream(self.schema, self.layout, self.settings)
        stream.start_at(self.origin)
        return stream

    @property
    def selection(self) -> Selection:
        return Selection(self.settings, self.layout.time, self.origin)


@dataclass(frozen=True)
class Catalog:
    reader: Reader
    locations: list[str]
    starts: list[int]
    """Each file's first tick; empty without a time column."""
    notes: list[str]

    @classmethod
    def of(cls, locations: Sequence[str], settings: Settings, cluster: Cluster) -> "Catalog":
        """Files that lie wholly outside the chosen times are left out unread."""
        parts, notes = _consecutive_parts(locations, settings, cluster)
        schema = _common_schema(parts)
        first_rows = chain.from_iterable(_widened(part.location, schema, settings) for part in parts)
        sample, _ = peek(first_rows, schema, SAMPLE_ROWS)
        Engine(settings).check(sample)
        layout = choose_channels(sample, settings)
        if layout.time is None:
            if settings.start or settings.end or settings.exclude:
                raise InputError("On a cluster, --from, --to and --exclude need files with a time column.")
            files = [part.location for part in parts]
            notes += [GAP_NOTE, _LEVELS_KEPT] * (len(files) > 1)
            return cls(Reader(settings, schema, layout, 0, frozenset(files[:-1])), files, [], notes)
        starts = [int(layout.time.read(pa.array(p.first_times[:1]).cast(schema.types[0]))[0]) for p in parts]
        if not layout.time.absolute and any(later <= earlier for earlier, later in pairwise(starts)):
            raise InputError(f"The files' times start anew, so they cannot be read apart; {_CONVERT}.")
        reader = Reader(settings, schema, layout, starts[0])
        selection, ends = reader.selection, [*starts[1:], None]
        kept = [k for k in range(len(parts)) if not selection.covers(starts[k], ends[k])] or [0]
        return cls(reader, [parts[k].location for k in kept], [starts[k] for k in kept], notes)


def _consecutive_parts(locations: Sequence[str], settings: Settings, cluster: Cluster) -> tuple[list[Part], list[str]]:
    if settings.files_are == "runs":
        raise InputError(f"Runs are brought to one level only when they are read together; {_CONVERT}.")
    files = expand(locations, settings.options)
    if "-" in files:
        raise InputError("An archive is read more than once, so it cannot come from standard input; name the files.")
    # Workers have working folders of their own.
    files = [file if "://" in file else str(Path(file).absolute()) for file in files]
    found = list(cluster.map(partial(_part, settings=settings), files, "Listing"))
    parts = [part for part in found if isinstance(part, Part)]
    if not parts:
        raise next(refusal for refusal in found if isinstance(refusal, InputError))
    timing = max(parts, key=lambda part: part.rows * len(part.channels)).timing
    lanes = arrange([part for part in parts if part.timing == timing], settings.files_are)
    if len(lanes) > 1:
        names = listed(file_name(lane[0].location) for lane in lanes)
        raise InputError(f"{names} hold different sensors, and an archive's files must follow each other; {_CONVERT}.")
    used = {part.location for part in lanes[0]}
    unused = [file_name(file) for file in files if file not in used]
    return lanes[0], [f"Passed over, as not part of the recording: {listed(unused)}."] if unused else []


def _part(location: str, settings: Settings) -> Part | NoSamplesError:
    open_one = partial(open_recording, settings=settings)
    try:
        # Its own way to reopen holds on to the open file, which cannot leave the worker.
        return replace(Part.survey(location, open_one), reopen=partial(open_one, location))
    except NoSamplesError as refusal:
        return refusal


def _common_schema(parts: list[Part]) -> pa.Schema:
    if len({part.schema.types[0] for part in parts if pa.types.is_timestamp(part.schema.types[0])}) > 1:
        raise InputError(f"The files' times are in different zones; {_CONVERT}.")
    schema = pa.unify_schemas([part.schema.remove_metadata() for part in parts], promote_options="permissive")
    return schema.with_metadata({SETTLED: b"1"})


def _widened(
    location: str, schema: pa.Schema, settings: Settings, notes: list[str] | None = None
) -> Iterator[pa.RecordBatch]:
    """A column that the file lacks is empty for its rows."""
    recording = open_recording(location, settings)
    own = {field.name: field for field in recording.schema}
    stated = pa.schema(own.get(field.name, field).with_type(field.type) for field in schema)
    for batch in closing(recording, recording.batches):
        if not batch.schema.equals(stated):
            empty = pa.nulls(batch.num_rows)
            batch = pa.record_batch([(batch[f.name] if f.name in own else empty).cast(f.type) for f in stated], stated)
        try:
            yield conform(batch, schema)
        except InputError:
            raise InputError(f"{location} has other units than the files before it; export them alike.") from None
    if notes is not None:
        notes += recording.notes
