"""The first pass: what each file adds to the stream, so that any can then be taken up as a single pass would.

That is how many of its rows are new, and through how many turns its angles have gone.
"""

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from topostream.archive.catalog import Catalog, Reader
from topostream.archive.cluster import Cluster
from topostream.conditioning.bad_data.angles import unwrap
from topostream.conditioning.bad_data.repair import Repair
from topostream.conditioning.stream import HELD_ROWS, ConditionedStream
from topostream.conditioning.timing.repeats import Repeats
from topostream.core.arrays import RealArray

UNADMITTED = ("untimed", "ignored", "repeated")
"""The counts of rows that never reach a frame."""


@dataclass(frozen=True, eq=False)
class FileSurvey:
    rows: int
    span: list[int]
    repeats: Repeats
    unadmitted: Counter[str]
    turns: RealArray
    first: RealArray
    last: RealArray
    """The values at the first and last row, with angles unwrapped from this file's start."""
    notes: list[str]


@dataclass(frozen=True, eq=False)
class FileEntry:
    """A file, and the stream as a single pass reaches it."""

    location: str
    rows_before: int
    repeats: Repeats
    anchor: RealArray


def survey_files(catalog: Catalog, cluster: Cluster) -> tuple[list[FileSurvey], list[FileEntry]]:
    """A survey for every file, and an entry for each that has new rows."""
    task, locations = partial(_survey, catalog.reader), catalog.locations
    surveys = list(cluster.map(task, [(location, Repeats()) for location in locations], "Surveying"))
    before, latest, overlapping = [], Repeats(), []
    for k, survey in enumerate(surveys):
        before.append(latest)
        if latest.last is not None and survey.span and survey.span[0] <= latest.last:
            overlapping.append(k)
        if survey.repeats.last is not None and (latest.last is None or survey.repeats.last >= latest.last):
            latest = survey.repeats
    again = cluster.map(task, [(locations[k], before[k]) for k in overlapping], "Surveying overlaps")
    for k, survey in zip(overlapping, again, strict=True):
        surveys[k] = survey
    turns = np.max([survey.turns for survey in surveys], axis=0)
    entries, rows, reached = [], 0, np.full(len(turns), np.nan)
    for location, survey, repeats in zip(locations, surveys, before, strict=True):
        if survey.rows:
            anchor, reached = _continued(survey, turns, reached)
            entries.append(FileEntry(location, rows, repeats, anchor))
            rows += survey.rows
    return surveys, entries


def _survey(reader: Reader, file: tuple[str, Repeats]) -> FileSurvey:
    stream, first = reader.stream(), None
    notes: list[str] = []
    stream.repeats = file[1].copy()
    for batch in reader.batches(file[0], notes):
        if first is None and stream.admitted > HELD_ROWS // 2:
            first = _first_values(stream)
        stream.push(batch)
    ended, _ = stream.ended()
    first = _first_values(stream) if first is None else first
    unadmitted = Counter({kind: stream.health.counts[kind] for kind in UNADMITTED})
    cleaner = ended.cleaner
    return FileSurvey(
        stream.admitted, stream.span, stream.repeats, unadmitted, cleaner.turns, first, cleaner.anchor, notes
    )


def _first_values(stream: ConditionedStream) -> RealArray:
    """From a stream that still holds all its rows. NaN where the first row's angle is false or missing."""
    held, cleaner = stream.held().values[:, : len(stream.layout.channels)], stream.cleaner
    if not len(held):
        return cleaner.anchor
    return np.array(Repair.of(held, np.zeros(len(held), bool), cleaner.turns, cleaner.anchor).tracks[0])


def _continued(survey: FileSurvey, turns: RealArray, reached: RealArray) -> tuple[RealArray, RealArray]:
    """The file's first and last values, with the turns that follow on from the values ``reached`` before it."""
    angles = turns > 0
    start, end = survey.first.copy(), survey.last.copy()
    if not angles.any():
        return start, end
    turn, first, last = turns[angles], start[angles], end[angles]
    start[angles] = entered = unwrap(first[None], turn, reached[angles], np.ones(1, bool))[0]
    moved = (last - first) / turn
    # An angle that is missing at either end is taken to have moved as the others did.
    common = np.median(moved[np.isfinite(moved)]) if np.isfinite(moved).any() else 0
    implied = entered + turn * np.where(np.isfinite(moved), moved, common)
    end[angles] = np.where(np.isfinite(last), last + turn * np.nan_to_num(np.rint((implied - last) / turn)), implied)
    return start, end
