"""The files of a recording, and which of them continue each other."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa

from topostream.columns.names import is_sensor_name
from topostream.core.arrays import Matrix, RealArray
from topostream.core.errors import InputError
from topostream.plugin_api.stages import Recording
from topostream.recordings.alignment import Pace
from topostream.recordings.flow import Spool, closing, is_timed, peek, peek_stamps, times_of, values_of
from topostream.recordings.locations import bare_path

FilesAre = Literal["sensors", "runs"]

_COMPARED_ROWS = 32
"""So many tell a copy from another sensor or run, which may well start at the same values."""


@dataclass(frozen=True, eq=False)
class Part:
    """What the first rows of a file tell. The file is closed until its turn comes."""

    location: str
    schema: pa.Schema
    rows: int
    """An estimate; 0 if there is none."""
    first_times: Matrix
    first_values: RealArray
    pace: Pace
    reopen: Callable[[], Recording]

    @classmethod
    def survey(cls, location: str, open_one: Callable[[str], Recording], *, reopens: bool | None = None) -> "Part":
        """Unless it ``reopens``, as files and URLs do and pipes do not, a copy is kept."""
        recording = open_one(location)
        if recording.live:
            recording.batches.close()  # type: ignore[attr-defined]
            raise InputError(f"The feed {location} cannot be joined with other recordings. Name it alone.")
        if reopens is None:
            reopens = location != "-" and ("://" in location or Path(location).is_file())
        copy = None if reopens else Spool(recording.schema, recording)

        def reopen() -> Recording:
            return open_one(location) if copy is None else replace(recording, batches=iter(copy))

        timed = is_timed(recording.schema)
        head, _ = (peek_stamps if timed else peek)(recording.batches if copy is None else iter(copy), recording.schema)
        times = times_of(head) if timed else np.empty(0)
        pace = Pace.of(times, values_of(head)) if timed else Pace(1.0)
        rows = recording.rows or 0 if copy is None else sum(batch.num_rows for batch in copy)
        return cls(
            location,
            recording.schema,
            rows,
            times[:_COMPARED_ROWS].copy(),
            values_of(head[:_COMPARED_ROWS]),
            pace,
            reopen,
        )

    @property
    def channels(self) -> list[str]:
        return list(self.schema.names[is_timed(self.schema) :])

    @property
    def timing(self) -> str:
        if not is_timed(self.schema):
            return "no time"
        return "dates" if pa.types.is_timestamp(self.schema.types[0]) else "a time from its own start"


Lane = list[Part]
"""Files that follow each other."""


def arrange(parts: list[Part], files_are: FilesAre | None = None) -> list[Lane]:
    """Sort files with the same kind of time into lanes, which run side by side."""
    timed = parts[0].timing != "no time"
    if files_are == "runs":
        return [sorted(parts, key=lambda part: part.first_times[0]) if parts[0].timing == "dates" else parts]
    lanes: list[Lane] = []
    for part in sorted(parts, key=lambda part: part.first_times[0]) if timed else parts:
        alike = [lane for lane in lanes if _overlap(lane[-1].channels, part.channels)]
        if len(alike) > 1:
            alike.sort(key=lambda lane: -_likeness(lane[-1].location, part.location))
        if (lane := next((lane for lane in alike[:3] if _continues(lane[-1], part, files_are)), None)) is None:
            lanes.append([part])
        else:
            lane.append(part)
    places = {part: place for place, part in enumerate(parts)}
    return sorted(lanes, key=lambda lane: places[lane[0]])


def labels(lanes: list[Lane]) -> list[str]:
    """What tells the lanes' paths apart: B90 and FG for ``pmu/B90_raw.csv`` and ``pmu/FG_raw.csv``."""
    paths = [re.sub(r"(\.[A-Za-z]\w{0,6}){1,2}$", "", bare_path(lane[0].location)) for lane in lanes]
    start = max(map(_shared_start(paths).rfind, "/\\")) + 1
    words = [re.findall(r"(?:^|[\W_]+)[^\W_]*", path[start:]) for path in paths]
    while min(map(len, words)) > 1 and len({name[-1] for name in words}) == 1:
        words = [name[:-1] for name in words]
    return ["".join(name) for name in words]


def _shared_start(texts: list[str]) -> str:
    return os.path.commonprefix(texts)  # noqa: RUF071  (Letter by letter is meant.)


def _overlap(ours: list[str], theirs: list[str]) -> bool:
    return 2 * len(set(ours) & set(theirs)) > min(len(ours), len(theirs))


def _likeness(ours: str, theirs: str) -> float:
    shared = len(_shared_start([ours, theirs]))
    return SequenceMatcher(None, ours[shared:], theirs[shared:]).quick_ratio() + shared


def _numbers_sensors(ours: str, theirs: str) -> bool:
    """Whether two paths differ only in the number of something that measures, as bus001.csv and bus002.csv do."""
    numbered = [re.findall(r"([^\W\d_]*)[\W_]?(\d+)", bare_path(path)) for path in (ours, theirs)]
    differing = [word for (word, number), other in zip(*numbered, strict=False) if (word, number) != other]
    return bool(differing) and all(word.lower() not in ("id", "series") and is_sensor_name(word) for word in differing)


def _continues(earlier: Part, later: Part, files_are: FilesAre | None) -> bool:
    """Whether two files with much the same columns are of the same sensors."""
    may_be_runs = not files_are and len(later.channels) > 1 and not _numbers_sensors(earlier.location, later.location)
    if earlier.timing == "no time":
        return may_be_runs
    if later.first_times[0] > earlier.first_times[0] + 0.9 * earlier.rows * earlier.pace.step and earlier.rows:
        return True
    is_numbered = re.sub(r"\d+", "", earlier.location) == re.sub(r"\d+", "", later.location)
    if earlier.timing != "dates" and is_numbered and may_be_runs:
        return True  # Runs of one experiment, each timed from its own start.
    return _agree(earlier, later)


def _agree(earlier: Part, later: Part) -> bool:
    """Exports of the same sensors may overlap, and then agree; other sensors have other values."""
    shared = [name for name in later.channels if name in earlier.channels]
    expected = later.first_values[:, [later.channels.index(name) for name in shared]]
    recording, reach, verdicts = earlier.reopen(), earlier.pace.step / 2, dict[int, bool]()
    for batch in filter(len, closing(recording, recording.batches)):
        if (last := (times := times_of(batch)).max()) < later.first_times[0]:
            continue
        for k, time in enumerate(later.first_times):
            if len(found := values_of(batch.select(["time", *shared]).filter(np.abs(times - time) <= reach))):
                is_equal = np.isclose(found, expected[k], rtol=1e-7, atol=0, equal_nan=True).all(axis=1).any()
                verdicts[k] = verdicts.get(k, False) or bool(is_equal)
        if last > later.first_times[-1]:
            return bool(verdicts) and sum(verdicts.values()) >= 0.9 * len(verdicts)
    # The earlier file may have only some rows of its last stamp, or a last row that is cut short.
    whole = [agrees for k, agrees in verdicts.items() if agrees or later.first_times[k] < last - reach]
    return sum(whole) >= 0.9 * len(whole)
