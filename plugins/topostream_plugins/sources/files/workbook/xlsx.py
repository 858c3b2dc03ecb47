"""The sheets of an .xlsx or .xlsm workbook, a slice of rows at a time."""

import posixpath
import re
import zipfile
from array import array
from collections.abc import Iterable, Iterator
from functools import lru_cache, partial, reduce
from itertools import chain, islice
from typing import IO
from urllib.parse import unquote
from xml.etree import ElementTree

from topostream_plugins.sources.files.limits import MIB, check_expansion
from topostream_plugins.sources.files.workbook.markup import PREFIX, SLICE_BYTES, children
from topostream_plugins.sources.files.workbook.sheet import MAX_CELLS, Slice, Worksheet, Worksheets, read_slice

_OFFICE = b"http://schemas.openxmlformats.org"
_NO_STYLES = b"<styleSheet></styleSheet>"
_LARGEST_PART = 64 * MIB
_STRINGS_A_PAGE = 32
_ROW_NUMBER = re.compile(rb"""[^>]*?\sr=["'](\d{1,10})""")
_CELL_COLUMN = re.compile(rb"""r=["']([A-Za-z]{1,7})\d""")
_CELL_ROW = re.compile(rb"""r=["'][A-Za-z]+(\d{1,10})""")
_VALUE = re.compile(rb"</%b(?:v|is)>" % PREFIX)
_SHARED_STRING = re.compile(
    rb"""t=["']s["']([^<>]*(?<!/)>)\s*(?:<%bf\b[^<]*(?:</%bf>)?\s*)?<%bv\b[^<>]*>\s*(\d+)\s*<[^<>]*>"""
    % (3 * (PREFIX,))
)


def package(rows: bytes, *, styles: bytes = _NO_STYLES, from_1904: bool = False) -> dict[str, bytes]:
    """The parts of a workbook with one sheet of these rows."""

    def link(kind: bytes, target: bytes) -> bytes:
        return (
            b'<Relationships xmlns="%b/package/2006/relationships"><Relationship Id="r1" '
            b'Type="%b/officeDocument/2006/relationships/%b" Target="%b"/></Relationships>'
        ) % (_OFFICE, _OFFICE, kind, target)

    return {
        "_rels/.rels": link(b"officeDocument", b"xl/workbook.xml"),
        "xl/_rels/workbook.xml.rels": link(b"worksheet", b"worksheets/sheet1.xml"),
        "xl/workbook.xml": (
            b'<workbook xmlns:r="%b/officeDocument/2006/relationships"><workbookPr date1904="%d"/>'
            b'<sheets><sheet name="Samples" sheetId="1" r:id="r1"/></sheets></workbook>'
        )
        % (_OFFICE, from_1904),
        "xl/styles.xml": styles,
        "xl/worksheets/sheet1.xml": b"<worksheet><sheetData>%b</sheetData></worksheet>" % rows,
    }


def sheets(archive: zipfile.ZipFile, scratch: IO[bytes]) -> Worksheets:
    try:
        workbook = _Workbook(archive, scratch)
    except ElementTree.ParseError as error:
        raise ValueError(error) from None
    return {name: partial(workbook.sheet, path) for name, path in workbook.sheet_paths.items()}


class _Workbook:
    def __init__(self, archive: zipfile.ZipFile, scratch: IO[bytes]) -> None:
        self._archive = archive
        self._members = {member.filename.replace("\\", "/").lower(): member for member in archive.infolist()}
        main = next(iter(self._links("", "officeDocument").values()), "xl/workbook.xml")
        root, paths = ElementTree.fromstring(self._whole(main)), self._links(main, "worksheet")
        self.sheet_paths = {
            sheet.get("name", ""): paths[link]
            for sheet in root.iterfind("{*}sheets/{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id") and link in paths
        }
        styles, strings = (self._part(main, kind) for kind in ("styles", "sharedStrings"))
        self._styles = self._whole(styles) if styles else _NO_STYLES
        self._from_1904 = any(element.get("date1904") in ("1", "true") for element in root.iterfind("{*}workbookPr"))
        items = chain.from_iterable(children(self._open(strings), b"sst", b"si")) if strings else ()
        self._strings = _SharedStrings(items, scratch)

    def sheet(self, path: str) -> Worksheet:
        count = height = 0
        for rows in children(self._open(path), b"sheetData", b"row"):
            # Rows below the data are often stored for their format alone.
            height = next((count + k for k in range(len(rows), 0, -1) if _VALUE.search(rows[k - 1])), height)
            count += len(rows)
        return Worksheet(height, self._slices(path))

    def _slices(self, path: str) -> Iterator[Slice]:
        before = 0
        # The styles tell dates from numbers, and are parsed again with each slice.
        for rows in children(self._open(path), b"sheetData", b"row", max(SLICE_BYTES, len(self._styles))):
            yield from self._read(rows, before)
            before = _last_number(rows, before)

    def _read(self, rows: list[bytes], before: int) -> Iterator[Slice]:
        """``before`` is the number of the row above, since rows need not state their own."""
        text = b"".join(rows)
        if _extent(rows, text, before) <= MAX_CELLS:
            text = b'<row r="%d"></row>' % before * (before > 0) + self._strings.written_out(text)
            yield from read_slice(package(text, styles=self._styles, from_1904=self._from_1904))
        elif len(rows) > 1:
            upper, lower = rows[: len(rows) // 2], rows[len(rows) // 2 :]
            yield from self._read(upper, before)
            yield from self._read(lower, _last_number(upper, before))
        else:
            raise ValueError("the cells of a row are out of place")

    def _links(self, path: str, kind: str) -> dict[str, str]:
        """The paths of the parts of this kind that the part at ``path`` refers to, by the id of the link."""
        folder, name = posixpath.split(path)
        if (listing := posixpath.join(folder, "_rels", f"{name}.rels")).lower() not in self._members:
            return {}
        return {
            link.get("Id", ""): posixpath.normpath(posixpath.join(folder, link.get("Target", ""))).lstrip("/")
            for link in ElementTree.fromstring(self._whole(listing))
            if link.get("Type", "").endswith(f"/{kind}")
        }

    def _part(self, main: str, kind: str) -> str | None:
        paths = [*self._links(main, kind).values(), f"xl/{kind}.xml"]
        return next((path for path in paths if path.lower() in self._members), None)

    def _open(self, path: str) -> IO[bytes]:
        if not (member := self._members.get(path.lower()) or self._members.get(unquote(path).lower())):
            raise ValueError(f"it has no part {path}")
        return self._archive.open(member)

    def _whole(self, path: str) -> bytes:
        content = (part := self._open(path)).read(_LARGEST_PART)
        if part.read(1):
            raise ValueError(f"its part {path} is far too large")
        return content


class _SharedStrings:
    """The texts that cells refer to by number. They stay on disk, since times written as text are as many as rows."""

    def __init__(self, items: Iterable[bytes], scratch: IO[bytes]) -> None:
        self._scratch, self._page = scratch, lru_cache(256)(self._load)
        self._offsets = array("q", [0])
        contents = (item[item.find(b">") + 1 : item.rfind(b"</")] if b"</" in item else b"" for item in items)
        while page := list(islice(contents, _STRINGS_A_PAGE)):
            self._offsets.append(self._offsets[-1] + scratch.write(b"\0".join(page)))

    def written_out(self, rows: bytes) -> bytes:
        """``rows`` with each text in its cell."""
        added = 0

        def inline(cell: re.Match[bytes]) -> bytes:
            nonlocal added
            page, place = divmod(int(cell[2]), _STRINGS_A_PAGE)
            if page + 1 >= len(self._offsets) or place >= len(texts := self._page(page)):
                raise ValueError("a cell refers to a text that is not there")
            check_expansion(len(rows), added := added + len(texts[place]))
            return b't="inlineStr"%b<is>%b</is>' % (cell[1], texts[place])

        return _SHARED_STRING.sub(inline, rows)

    def _load(self, page: int) -> list[bytes]:
        self._scratch.seek(self._offsets[page])
        return self._scratch.read(self._offsets[page + 1] - self._offsets[page]).split(b"\0")


def _last_number(rows: list[bytes], before: int) -> int:
    for below, row in enumerate(reversed(rows)):
        if stated := _ROW_NUMBER.match(row):
            return int(stated[1]) + below
    return before + len(rows)


def _extent(rows: list[bytes], text: bytes, before: int) -> int:
    """A bound on the cells of the rectangle around ``rows``, whose cells need not state their places."""
    lines = [_last_number(rows[:1], before), _last_number(rows, before), *map(int, set(_CELL_ROW.findall(text)))]
    columns = [
        reduce(lambda total, letter: total * 26 + letter % 32, name, 0) for name in set(_CELL_COLUMN.findall(text))
    ]
    return (max(lines) - min(lines) + 1) * max(columns, default=max(map(len, rows)) // len(b"<c/>"))
