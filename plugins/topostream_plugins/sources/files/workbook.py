"""Excel and OpenDocument workbooks."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial, reduce
from itertools import islice
from typing import IO, TYPE_CHECKING

from topostream import InputError, Recording
from topostream_plugins.sources.files.access import STDIN, seekable, signature, suffix
from topostream_plugins.sources.files.grid import Grid, GridSource, no_table
from topostream_plugins.sources.files.layout import Row
from topostream_plugins.sources.files.limits import MIB, batch_rows, check_expansion, check_loaded

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

_CONTAINERS = (b"PK\x03", b"\xd0\xcf\x11\xe0")
_BYTES_PER_CELL = 32


class Excel(GridSource):
    """Excel and OpenDocument workbooks."""

    name = "excel"
    title = "a workbook without a password"
    suffixes = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")

    sheet: str | None = None
    """The sheet to read. Default: the largest table of numbers."""

    def claims(self, location: str) -> bool:
        if location == STDIN:
            return signature(location).startswith(_CONTAINERS)
        is_text = suffix(location) == ".xls" and not (signature(location) or _CONTAINERS[0]).startswith(_CONTAINERS)
        return super().claims(location) and not is_text

    @contextmanager
    def read(self, location: str) -> Iterator[Recording]:
        from python_calamine import CalamineError, CalamineWorkbook

        with seekable(location) as file:
            _check_size(file)
            try:
                chosen = self._choose(CalamineWorkbook.from_filelike(file))
            except CalamineError as error:
                raise ValueError(error) from None
        yield self._recording(*chosen) if chosen else no_table()

    def _recording(self, sheet: "CalamineSheet", grid: Grid) -> Recording:
        rows = islice(self._rows(sheet), grid.layout.start, None)
        parts = iter(lambda: list(islice(rows, batch_rows(len(grid.schema)) // 4)), [])
        return grid.recording(map(grid.convert, parts), sheet.height - grid.layout.start)

    def _choose(self, workbook: "CalamineWorkbook") -> tuple["CalamineSheet", Grid] | None:
        from python_calamine import SheetTypeEnum

        names = [sheet.name for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if self.sheet is not None and self.sheet not in names:
            raise InputError(f"There is no sheet {self.sheet!r}. Valid: {', '.join(names)}.")
        best, tables = None, []
        for name in names if self.sheet is None else [self.sheet]:
            sheet = workbook.get_sheet_by_name(name)
            head = [row for _, row in islice(self._rows(sheet), 1000)]
            if grid := self.find_grid(head):
                tables.append(name)
                best = best if best and best[0].height >= sheet.height else (sheet, grid)
        if best is None:
            return None
        sheet, grid = best
        if others := [name for name in tables if name != sheet.name]:
            grid.notes.append(
                f"Read the sheet {sheet.name}, and not {', '.join(others)}. Choose with --set excel.sheet=NAME."
            )
        return best

    def _rows(self, sheet: "CalamineSheet") -> Iterator[tuple[int, Row]]:
        """The rows as a CSV export would have them, with their numbers."""
        rows = enumerate(sheet.iter_rows() if sheet.height else (), start=1)
        return ((line, list(map(_as_text, row))) for line, row in islice(rows, self.skip_rows, None))


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        if cell.is_integer():
            return f"{cell:.0f}"
        # With exactly three decimals, the point could be taken for one that groups thousands.
        return f"{cell!r}0" if repr(cell)[-4:-3] == "." and "e" not in repr(cell) else repr(cell)
    if isinstance(cell, datetime.timedelta):
        return repr(cell.total_seconds())
    return str(cell)


def _check_size(file: IO[bytes]) -> None:
    """A sheet is loaded whole, as a full rectangle: one cell in a far corner would take gigabytes."""
    if zipfile.is_zipfile(file):
        archive = zipfile.ZipFile(file)
        members = archive.infolist()
        unpacked = sum(member.file_size for member in members)
        check_expansion(sum(member.compress_size for member in members), unpacked)
        check_loaded(unpacked)
        for member in members:
            if re.search(r"worksheets/[^/]*\.xml$", member.filename):
                check_loaded(_extent(archive.open(member)) * _BYTES_PER_CELL)
    file.seek(0)


def _extent(sheet: IO[bytes]) -> int:
    """The cells from A1 to the last row and column that hold a value."""
    height = width = 0
    rest = b""
    for chunk in iter(partial(sheet.read, MIB), b""):
        if cells := re.findall(rb' r="([A-Z]{1,3})(\d{1,10})"[^>/]*>', rest + chunk):
            letters, rows = map(set, zip(*cells, strict=True))
            height = max(height, *map(int, rows))
            width = max(width, *(reduce(lambda total, letter: total * 26 + letter - 64, name, 0) for name in letters))
        rest = chunk[-200:]
    return height * width
