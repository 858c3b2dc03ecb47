"""LabVIEW measurement files (.lvm): a header, then segments of rows, each of which may have a header of its own."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import TypeVar

import numpy as np
import pyarrow as pa

from topostream import InputError, Recording
from topostream_plugins.sources.files.limits import check_columns
from topostream_plugins.sources.files.tabular import table_of
from topostream_plugins.sources.files.tabular.cells import CellKind
from topostream_plugins.sources.files.tabular.layout import Numbered, Row, TableLayout, fitted
from topostream_plugins.sources.files.tabular.table import CellTable, no_table

Cell = TypeVar("Cell")

_END_OF_HEADER = "***End_of_Header***"
_EPOCH_SECONDS = 1e8
"""An X above this is a date of LabVIEW's, and no time since the start."""


def is_labview(head: list[str]) -> bool:
    return any(line.lstrip('"').startswith("LabVIEW Measurement") for line in head[:3])


def separator_of(head: list[str]) -> str:
    """The character after the word, which holds even where a spreadsheet has saved the file with another."""
    stated = (re.match(r'"?(?:Separator|Writer_Version)"?(\W)', line) for line in head)
    return next((match[1] for match in stated if match), "\t")


@dataclass(frozen=True)
class _Segment:
    names: Row
    """The row that starts with X_Value, without the column of comments."""
    header: dict[str, Row]
    """The file's header, and then the segment's, by the first cell of each line."""

    @property
    def channels(self) -> list[int]:
        return [k for k, name in enumerate(self.names) if name != "X_Value"]

    def stated(self, key: str) -> Row:
        """What the header says of each channel. It may do so above the channel's X or above its values."""
        cells = fitted(["", *self.header.get(key, [])], len(self.names))
        return [cells[k] or (cells[k - 1] if self.names[k - 1] == "X_Value" else "") for k in self.channels]

    def numbers(self, key: str, default: float) -> list[float]:
        return [_number(cell) if cell else default for cell in self.stated(key)]

    @property
    def start(self) -> np.datetime64 | None:
        date, clock = ("".join(self.header.get(key, [])[:1]) for key in ("Date", "Time"))
        try:
            return np.datetime64(f"{date.replace('/', '-')}T{clock.replace(',', '.')[:18]}", "ns")
        except ValueError:
            return None

    @property
    def has_one_clock(self) -> bool:
        is_computed = self.header.get("X_Columns", ["One"])[0] == "No"
        clocks = set(zip(self.stated("X0"), self.stated("Delta_X"), strict=True))
        return self.names.count("X_Value") == 1 and (len(clocks) == 1 or not is_computed)


def read_labview(rows: Iterable[Numbered], count: int, missing: float | None, notes: list[str]) -> Recording:
    """The channels with their units, each after its time, or all after one if they share it."""
    samples = _samples(iter(rows))
    if not (first := next(samples, None)):
        return no_table()
    segment = first[0]
    check_columns(len(segment.names))
    names, units = [segment.names[k] for k in segment.channels], segment.stated("Y_Unit_Label")
    labels = _in_turn(["time"] * len(names), names, one_clock=segment.has_one_clock)
    units = _in_turn(["s"] * len(names), units, one_clock=segment.has_one_clock)
    layout = TableLayout(0, [], [labels], [CellKind.NUMBER] * len(labels), [])
    mark = "".join(segment.header.get("Decimal_Separator", [])[:1])
    table = CellTable(layout, "," if mark == "," else None, missing, {}, notes)
    recording = table_of(table, _timed(chain([first], samples), segment, is_comma=mark == ","), count)
    start = segment.start if set(segment.stated("X_Dimension")) <= {"", "Time"} else None
    clocks = _in_turn([True] * len(names), [False] * len(names), one_clock=segment.has_one_clock)
    schema = pa.schema(
        pa.field(name, pa.timestamp("ns"))
        if is_clock and start is not None
        else pa.field(name, pa.float64(), metadata={"unit": unit})
        for name, unit, is_clock in zip(labels, units, clocks, strict=True)
    )

    def dated(batch: pa.RecordBatch) -> pa.RecordBatch:
        columns = zip(batch.columns, schema.types, strict=True)
        return pa.record_batch([c if kind == pa.float64() else _after(start, c) for c, kind in columns], schema)

    return replace(recording, schema=schema, batches=map(dated, recording.batches))


def _samples(rows: Iterator[Numbered]) -> Iterator[tuple[_Segment, int, Row]]:
    """Each row of data, with its segment and its line's number."""
    header, segment, is_special = dict[str, Row](), None, False
    for line, row in rows:
        key = row[0].strip() if row else ""
        if is_special or key == "***Start_Special***":
            is_special = key != "***End_Special***"
        elif key == "X_Value":
            names = [cell.strip() for cell in row]
            while not names[-1] or names[-1].startswith("Comment"):
                names.pop()
            segment = _Segment(names, dict(header))
        elif re.fullmatch(r"[A-Z][A-Za-z_0 ]+", key) and key not in ("NaN", "Inf"):
            header[key] = [cell.strip() for cell in row[1:]]
        elif segment and key != _END_OF_HEADER and any(map(str.strip, row)):
            yield segment, line, row


def _timed(samples: Iterator[tuple[_Segment, int, Row]], first: _Segment, *, is_comma: bool) -> Iterator[Numbered]:
    """The rows, with seconds since the first segment's start in place of X."""
    current, index, shift, last = None, 0, 0.0, -np.inf
    for segment, line, cells in samples:
        if segment is not current:
            if segment.names != first.names:
                raise InputError(f"Its segment at line {line} has other channels than the first. Save each by itself.")
            current, index = segment, 0
            channels, origins, steps = segment.channels, segment.numbers("X0", 0), segment.numbers("Delta_X", 1)
            own_x = [max(x for x in range(k) if segment.names[x] == "X_Value") for k in channels]
        row = fitted(cells, len(segment.names))
        xs = [
            _number(row[x]) if row[x].strip() else x0 + index * step
            for x, x0, step in zip(own_x, origins, steps, strict=True)
        ]
        if not index and (xs[0] + shift <= last or xs[0] + shift > _EPOCH_SECONDS):
            # X starts anew in each segment of some files, and then the segment's own clock places it.
            begun, now = first.start, segment.start
            elapsed = 0 if begun is None or now is None else (now - begun) / np.timedelta64(1, "s")
            shift = max(float(elapsed), last + steps[0]) - xs[0]
        index, last = index + 1, xs[0] + shift
        seconds = [f"{x + shift:.9f}".replace(".", "," if is_comma else ".") for x in xs]
        if not first.has_one_clock:
            seconds = [time if row[k].strip() else "" for time, k in zip(seconds, channels, strict=True)]
        yield line, _in_turn(seconds, [row[k] for k in channels], one_clock=first.has_one_clock)


def _in_turn(times: list[Cell], values: list[Cell], *, one_clock: bool) -> list[Cell]:
    return [*times[:1], *values] if one_clock else list(chain(*zip(times, values, strict=True)))


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def _after(start: np.datetime64 | None, seconds: pa.Array) -> pa.Array:
    nanoseconds = seconds.to_numpy(zero_copy_only=False) * 1e9
    known = np.abs(nanoseconds) < 1e18
    return pa.array(start + np.rint(np.where(known, nanoseconds, 0)).astype("m8[ns]"), mask=~known)
