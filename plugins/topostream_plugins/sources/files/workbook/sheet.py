"""A sheet's cells as rows of text, whatever the workbook's format."""

import datetime
import io
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from typing import IO, NamedTuple

from topostream_plugins.sources.files.tabular.layout import HEAD_ROWS, Numbered
from topostream_plugins.sources.files.tabular.table import MAX_EMPTY_ROWS, STRAY_COLUMN

MAX_CELLS = 1 << 20
"""In one slice. Calamine fills the whole rectangle, where one cell in a far corner would take gigabytes."""
_MAX_MARGIN = 256


class Slice(NamedTuple):
    """A rectangle of cells, with its place counted from zero."""

    top: int
    left: int
    rows: Iterable[Sequence[object]]


@dataclass(frozen=True)
class Worksheet:
    height: int
    slices: Iterator[Slice]

    def rows(self, skip: int, notes: list[str]) -> tuple[list[Numbered], Iterator[Numbered]]:
        """The first rows and the others, as a CSV export would have them. The first decide which columns there are."""
        rows = ((line, left, cells) for line, left, cells in self._placed_rows() if line > skip)
        head, used = [], set[int]()
        for line, left, cells in rows:
            head.append((line, left, cells))
            used.update(k for k, cell in enumerate(cells, left) if cell != "")
            if len(head) >= HEAD_ROWS or len(head) * len(cells) > 2 * MAX_CELLS:
                break
        start, stop = _table_columns(sorted(used))

        def cropped(line: int, left: int, cells: Sequence[object]) -> Numbered:
            if left != start or len(cells) != stop - start:
                cells = [*[""] * left, *cells, *[""] * (stop - left - len(cells))]
                if STRAY_COLUMN not in notes and any(cell != "" for cell in chain(cells[:start], cells[stop:])):
                    notes.append(STRAY_COLUMN)
                cells = cells[start:stop]
            return line, list(map(_as_text, cells))

        return [cropped(*row) for row in head if used], (cropped(*row) for row in rows)

    def _placed_rows(self) -> Iterator[tuple[int, int, Sequence[object]]]:
        """Each with its number and its first column, and with the empty rows between the slices."""
        line = 0
        for top, left, rows in self.slices:
            yield from ((empty + 1, left, ()) for empty in range(max(line, top - MAX_EMPTY_ROWS), top))
            for line, cells in enumerate(rows, start=top + 1):
                yield line, left, cells


Worksheets = Mapping[str, Callable[[], Worksheet]]
"""How to open each sheet, by its name."""


def _table_columns(used: list[int]) -> tuple[int, int]:
    """The range of the columns in use, without a cell that strayed far to the right."""
    lasts = (column for column, following in pairwise(used) if following - column > _MAX_MARGIN)
    return (used[0], next(lasts, used[-1]) + 1) if used else (0, 0)


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        if cell.is_integer():
            return f"{cell:.0f}"
        # With exactly three decimals, the point could be taken for one that groups thousands.
        text = repr(cell)
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, datetime.timedelta):
        return repr(cell.total_seconds())
    return str(cell)


def whole_sheets(file: IO[bytes]) -> Worksheets:
    """For the binary formats, whose sheets are loaded whole."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    def explained(rows: Iterable[Sequence[object]]) -> Iterator[Sequence[object]]:
        with _damage_explained():
            yield from rows

    def load(name: str) -> Worksheet:
        with _damage_explained():
            sheet = workbook.get_sheet_by_name(name)
        # Its rows start at the top of the sheet, but at the first column in use.
        slices = [Slice(0, 0, explained(sheet.iter_rows()))] if sheet.height else []
        return Worksheet(sheet.total_height + 1, iter(slices))

    with _damage_explained():
        workbook = CalamineWorkbook.from_filelike(file)
    names = [sheet.name for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return {name: partial(load, name) for name in names}


def zipped(parts: Mapping[str, bytes]) -> bytes:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def read_slice(parts: Mapping[str, bytes], top: int = 0) -> Iterator[Slice]:
    """The cells, if there are any, of a small workbook whose first row stands for the row ``top``."""
    from python_calamine import CalamineWorkbook

    with _damage_explained():
        sheet = CalamineWorkbook.from_filelike(io.BytesIO(zipped(parts))).get_sheet_by_index(0)
        start, rows = sheet.start, sheet.to_python()
    if start:
        yield Slice(top + start[0], start[1], rows)


@contextmanager
def _damage_explained() -> Iterator[None]:
    from python_calamine import CalamineError

    try:
        yield
    except BaseException as error:
        # A panic in Rust arrives as a class that cannot be imported.
        if isinstance(error, CalamineError) or type(error).__name__ == "PanicException":
            raise ValueError(error) from None
        raise
