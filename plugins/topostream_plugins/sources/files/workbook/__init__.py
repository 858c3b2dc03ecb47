"""Excel and OpenDocument workbooks.

Calamine reads the cells, but only of a whole sheet at once. So a sheet in XML is cut into slices of rows, and each is
given to it as a small workbook of its own.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import IO

from topostream import InputError, Recording
from topostream_plugins.sources.files.access import STDIN, open_archive, seekable, signature, suffix
from topostream_plugins.sources.files.limits import check_loaded
from topostream_plugins.sources.files.tabular import TabularSource, table_of
from topostream_plugins.sources.files.tabular.table import no_table
from topostream_plugins.sources.files.workbook import ods, xlsx
from topostream_plugins.sources.files.workbook.sheet import Worksheet, Worksheets, whole_sheets

_CONTAINERS = (b"PK\x03", b"\xd0\xcf\x11\xe0")


class Excel(TabularSource):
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
        with seekable(location) as file, tempfile.TemporaryFile() as scratch:
            yield self._largest_table(_sheets(file, scratch))

    def _largest_table(self, sheets: Worksheets) -> Recording:
        if self.sheet is not None and self.sheet not in sheets:
            raise InputError(f"There is no sheet {self.sheet!r}. Valid: {', '.join(sheets)}.")
        best, chosen, tables = no_table(), "", []
        for name in sheets if self.sheet is None else [self.sheet]:
            if (table := self._table(sheets[name]())).schema:
                tables.append(name)
                if not chosen or (table.rows or 0) > (best.rows or 0):
                    best, chosen = table, name
        if others := [name for name in tables if name != chosen]:
            best.notes.append(
                f"Read the sheet {chosen}, and not {', '.join(others)}. Choose with --set excel.sheet=NAME."
            )
        return best

    def _table(self, sheet: Worksheet) -> Recording:
        notes: list[str] = []
        head, rest = sheet.rows(self.skip_rows, notes)
        first_rows, height = [row for _, row in head], sheet.height - self.skip_rows
        if head and self.runs_across(first_rows, width := len(first_rows[0]), height):
            return self.table_across((row for _, row in chain(head, rest)), width, notes)
        return table_of(self.find_table(first_rows, notes), chain(head, rest), height)


def _sheets(file: IO[bytes], scratch: IO[bytes]) -> Worksheets:
    if file.read(2) == b"PK":
        archive = open_archive(file)
        if ods.CONTENT in archive.namelist():
            return ods.sheets(archive, scratch)
        if "xl/workbook.bin" not in archive.namelist():
            return xlsx.sheets(archive, scratch)
        check_loaded(sum(member.file_size for member in archive.infolist()))
    file.seek(0)
    return whole_sheets(file)
