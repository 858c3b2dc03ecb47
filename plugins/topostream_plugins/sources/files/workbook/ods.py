"""The sheets of an OpenDocument workbook, a slice of rows at a time."""

import html
import re
import zipfile
from collections.abc import Iterator
from itertools import chain
from typing import IO

from topostream import InputError
from topostream_plugins.sources.files.workbook.markup import SLICE_BYTES, children
from topostream_plugins.sources.files.workbook.sheet import MAX_CELLS, Slice, Worksheet, Worksheets, read_slice

CONTENT = "content.xml"

_MANIFEST = "META-INF/manifest.xml"
_NAME = re.compile(rb"""table:name=(["'])(.*?)\1""")
_ROWS_REPEATED = re.compile(rb"""[^>]*number-rows-repeated=["'](\d{1,10})""")
_COLUMNS_REPEATED = re.compile(rb"""number-columns-repeated=["'](\d{1,10})""")
_CELL_OR_END = re.compile(rb"<table:(?:covered-)?table-cell|</table:table-row>")
_EMPTY_ROWS = b'<table:table-row table:number-rows-repeated="%d"><table:table-cell/></table:table-row>'
_DOCUMENT = (
    b'<office:document-content><office:body><office:spreadsheet><table:table table:name="Samples">%b'
    b"</table:table></office:spreadsheet></office:body></office:document-content>"
)


def sheets(archive: zipfile.ZipFile, scratch: IO[bytes]) -> Worksheets:
    """All sheets are in one document, which is read once and left in ``scratch`` in slices."""
    if _MANIFEST in archive.namelist() and b"encryption-data" in archive.open(_MANIFEST).read(SLICE_BYTES):
        raise ValueError("it has a password")
    tables: dict[str, _Table] = {}
    table = _Table(scratch)
    for element in chain.from_iterable(children(archive.open(CONTENT), b"spreadsheet", b"table|table-row")):
        if element.startswith(b"<table:table-row"):
            table.add(element)
        else:
            table = _Table(scratch)
            if name := _NAME.search(element):
                tables[html.unescape(name[2].decode())] = table
    return {name: table.sheet for name, table in tables.items()}


class _Table:
    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self._slices: list[tuple[int, int, int]] = []
        """Each one's first row, and where it starts and ends in the scratch file."""
        self._rows = self._height = self._width = 0
        """The rows so far, those down to the last value, and the columns of the last slice."""

    def add(self, row: bytes) -> None:
        """Empty rows, and the empty cells that end a row, are often repeated to the edge of the sheet."""
        first = self._rows
        self._rows += int(repeated[1]) if (repeated := _ROWS_REPEATED.match(row)) else 1
        if (last_value := row.rfind(b"office:value")) < 0 or not (end := _CELL_OR_END.search(row, last_value)):
            return
        row = row[: end.start()] + b"</table:table-row>"
        width = row.count(b"table-cell") + sum(map(int, _COLUMNS_REPEATED.findall(row)))
        if (self._rows - first) * width > MAX_CELLS:
            raise InputError(f"One row is repeated to fill more than {MAX_CELLS:,} cells, which is the limit.")
        place = self._scratch.tell()
        top, start, _ = self._slices[-1] if self._slices else (0, 0, 0)
        self._width = max(self._width, width)
        is_full = place - start > SLICE_BYTES or (self._rows - top) * self._width > MAX_CELLS
        if self._slices and not is_full:
            self._slices.pop()
            row = _EMPTY_ROWS % (first - self._height) + row if first > self._height else row
        else:
            top, start, self._width = first, place, width
        self._slices.append((top, start, place + self._scratch.write(row)))
        self._height = self._rows

    def sheet(self) -> Worksheet:
        return Worksheet(self._height, self._read())

    def _read(self) -> Iterator[Slice]:
        for top, start, end in self._slices:
            self._scratch.seek(start)
            parts = {
                "mimetype": b"application/vnd.oasis.opendocument.spreadsheet",
                _MANIFEST: b"<manifest:manifest></manifest:manifest>",
                CONTENT: _DOCUMENT % self._scratch.read(end - start),
            }
            yield from read_slice(parts, top)
