"""Turns rows of text cells into record batches, and keeps account of what could not be read."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, starmap

import numpy as np
import pyarrow as pa

from topostream import Recording
from topostream_plugins.sources.files.tabular.cells import (
    CellKind,
    Mark,
    detect_mark,
    is_complex,
    kind_of,
    parse_numbers,
)
from topostream_plugins.sources.files.tabular.layout import Numbered, Row, TableLayout, fitted, is_comment
from topostream_plugins.sources.files.tabular.units import parse_quantities, without_units

MAX_EMPTY_ROWS = 1000
"""A longer run of them is the same gap."""
STRAY_COLUMN = "Set aside a column that has no name and no values in its first rows."

_SUMMARY = re.compile(r"(grand )?totals?|sum(me)?|gesamt|mean|average|avg|median|min(imum)?|max(imum)?|std|count", re.I)
_MAX_REPORTS = 10


class CellTable:
    def __init__(
        self, layout: TableLayout, mark: Mark | None, missing: float | None, units: dict[int, str], notes: list[str]
    ) -> None:
        """``mark`` is None while no number has shown it. ``units`` are those written in the cells, by column."""
        self.layout, self.mark, self._missing = layout, mark, missing
        self._units = {k: units[k] for k, kind in enumerate(layout.kinds) if k in units and kind is CellKind.NUMBER}
        self.comma_separated = False
        self.row_word = "line"
        """What notes call a row."""
        self.schema = pa.schema(starmap(self._field, enumerate(layout.labels())))
        self._width = len(self.schema)
        self.notes = notes
        if titles := layout.titles:
            self.notes.append(
                f"Skipped {_count(len(titles), 'line')} above the header, starting with {titles[0][:60]!r}."
            )
        self._padding = set(filter(layout.is_padding, range(len(self.schema))))
        self._kept = [k for k in range(len(self.schema)) if k not in self._padding]
        self._reports: dict[str, tuple[int, str]] = {}

    def convert(self, numbered: Iterable[Numbered]) -> pa.RecordBatch:
        """Rows with their line numbers, as a batch."""
        import pyarrow.compute as pc

        width = self._width
        kept = [(line, row) for line, row in numbered if self._belongs(line, row)]
        even = [row if len(row) == width else fitted(row, width) for _, row in kept]
        cells = pc.utf8_trim_whitespace(pa.array(chain.from_iterable(even), pa.string(), size=len(even) * width))
        places = np.arange(len(cells)).reshape(-1, width).T
        numeric = [k for k, kind in enumerate(self.schema.types) if kind == pa.float64() and k not in self._units]
        numbers = cells.take(places[numeric].ravel())
        self.mark = self.mark or self._late_mark(numbers)
        together = parse_numbers(numbers, self.mark or ".")
        parsed = {k: tuple(part.slice(n * len(even), len(even)) for part in together) for n, k in enumerate(numeric)}
        parsed |= {
            k: parse_quantities(cells.take(places[k]), unit, self.mark or ".") for k, unit in self._units.items()
        }
        columns = {k: values for k, (values, _) in parsed.items()}
        for k, (_, unreadable) in parsed.items():
            if unreadable.true_count:
                unread = np.asarray(unreadable)
                problem = f"Column {self.schema[k].name or k + 1} has text where a number belongs, left empty"
                self.report(problem, kept[unread.argmax()][0], even[unread.argmax()][k], int(unread.sum()))
        for k, kind in enumerate(self.schema.types):
            if k not in columns:
                text = cells.take(places[k])
                is_readable = pc.match_substring_regex(text, r"^\d{1,19}$" if kind == pa.int64() else ".")
                columns[k] = pc.if_else(is_readable, text, None).cast(kind)
        return pa.record_batch([columns[k] for k in range(width)], self.schema)

    def _late_mark(self, numbers: pa.Array) -> Mark | None:
        import pyarrow.compute as pc

        marked = numbers.filter(pc.match_substring_regex(numbers, r"\d[.,]\d"))[:1000].to_pylist()
        return detect_mark([marked], comma_separated=self.comma_separated, option="csv.decimal")

    def report(self, problem: str, line: int, text: str, count: int = 1) -> None:
        before, first = self._reports.get(problem, (0, f"{self.row_word} {line}: {text.strip()[:60]!r}"))
        self._reports[problem] = before + count, first

    def recording(self, batches: Iterable[pa.RecordBatch], rows: int | None) -> Recording:
        """``batches`` without their padding; once they end, the notes tell what could not be read."""
        return Recording(pa.schema(self.schema[k] for k in self._kept), self._finished(batches), rows, self.notes)

    def _finished(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        stray = False
        for batch in _without_padding(map(self._without_sentinel, batches)):
            stray = stray or any(batch[k].null_count < len(batch) for k in self._padding)
            yield batch.select(self._kept) if self._padding else batch
        if stray and STRAY_COLUMN not in self.notes:
            self.notes.append(STRAY_COLUMN)
        reports = [
            f"{problem} ({first})." if count == 1 else f"{problem} ({count:,} times, first on {first})."
            for problem, (count, first) in self._reports.items()
        ]
        self.notes += reports[:_MAX_REPORTS]
        if len(reports) > _MAX_REPORTS:
            self.notes.append(f"There are such cells in {_count(len(reports) - _MAX_REPORTS, 'more column')}.")

    def _field(self, column: int, labels: tuple[str, ...]) -> pa.Field:
        name = " ".join(filter(None, labels)) if labels else str(column)
        cells = [cell for row in self.layout.sample if (cell := row[column].strip())]
        if self.layout.kinds[column] in (CellKind.STAMP, CellKind.TEXT) or _must_stay_text(cells):
            kind = pa.string()
        else:
            # Nanoseconds since 1970 have more digits than a float keeps.
            exact = cells and all(re.fullmatch(r"\d{18,19}", cell) for cell in cells)
            kind = pa.int64() if exact and column not in self._units else pa.float64()
        tags = {"header": json.dumps(labels)} if len(labels) > 1 else {}
        tags |= {"unit": self._units[column]} if column in self._units else {}
        return pa.field(name, kind, metadata=tags or None)

    def _belongs(self, line: int, row: Row) -> bool:
        if len(row) == self._width and row[0].lstrip(" -")[:1].isdigit() and row not in self.layout.header:
            return True
        if is_comment(row) or (len(row) < 2 and not "".join(row).strip("\0\x1a \t")):
            return False
        text = [cell.strip() for cell in without_units(row, self._units)]
        if any(text[len(self.schema) :]):
            problem = "Skipped a row with more cells than the table has columns"
        elif self.layout.kinds[0] is not CellKind.TEXT and _SUMMARY.fullmatch(text[0].rstrip(":")):
            problem = "Skipped a summary row"
        elif text in self.layout.header or (
            not any(kind_of(cell) in (CellKind.NUMBER, CellKind.STAMP) for cell in text)
            and CellKind.TEXT in map(kind_of, text)
        ):
            problem = "Skipped a row of text"
        else:
            return True
        self.report(problem, line, " ".join(text))
        return False

    def _without_sentinel(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        if self._missing is None:
            return batch
        import pyarrow.compute as pc

        columns = [
            pc.if_else(pc.equal(column, self._missing), None, column) if column.type == pa.float64() else column
            for column in batch.columns
        ]
        return pa.record_batch(columns, self.schema)


def no_table(*causes: str) -> Recording:
    """What a file without rows of numbers gives. It is no error here, since a folder may hold a description."""
    return Recording(pa.schema([]), iter(()), notes=list(causes))


def _must_stay_text(cells: list[str]) -> bool:
    """Whether a float would lose part of these numbers: complex ones, or serial numbers that are padded or long."""
    if all(map(str.isdecimal, cells)):
        return any((len(cell) > 2 and cell[0] == "0") or len(cell) == 17 or len(cell) > 19 for cell in cells)
    return 2 * sum(map(is_complex, cells[:100])) > len(cells[:100])


def _without_padding(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Drop single empty rows, and those at the end. A run of them amid the data is missing samples, and stays."""
    waiting = 0
    for batch in batches:
        if not waiting and any(column.null_count == 0 for column in batch.columns):
            yield batch
            continue
        valid = [column.is_valid().to_numpy(zero_copy_only=False) for column in batch.columns]
        filled = np.flatnonzero(np.any(valid, axis=0))
        if not len(filled):
            waiting = min(waiting + batch.num_rows, MAX_EMPTY_ROWS)
            continue
        runs = np.diff(filled, prepend=-1 - waiting) - 1
        places = np.cumsum(np.where(runs > 1, runs, 0) + 1) - 1
        indices = np.full(places[-1] + 1, -1)
        indices[places] = filled
        waiting = batch.num_rows - 1 - int(filled[-1])
        yield batch.take(pa.array(indices, mask=indices < 0))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
