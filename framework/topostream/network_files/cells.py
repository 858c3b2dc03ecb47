"""Reads text files and workbooks into rows of cells, as people and spreadsheets write them."""

import csv
import io
import math
import re
import unicodedata
import zipfile
from pathlib import Path

from topostream.core.encodings import decode
from topostream.core.errors import InputError
from topostream.network_files.headers import find_ends, plain_header

MAX_BYTES = 64 << 20
MAX_UNPACKED_BYTES = 1 << 30
MAX_CELLS = 20_000_000
"""In a sheet's rectangle, all of which is held in memory."""
SEPARATORS = ",;\t| "
WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_COMMENT = re.compile(r'\s*#(?!\d)|```|"?sep=."?\s*$')
_FORMULA_GUARD = re.compile(r"^'(?=[=+\-@＝＋－＠])")
"""Exports put an apostrophe before whatever a spreadsheet would take for a formula."""
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")

Row = tuple[int, list[str]]
"""A line's number and its cells."""


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    """A file's content, if it is no larger than ``limit``, or else than `MAX_BYTES`."""
    limit = limit or MAX_BYTES
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > limit:
        raise InputError(f"{path} is over {limit >> 20} MB, too large for a description of a network; check the name.")
    return data


def read_text(path: Path) -> str:
    """A file's text, in any encoding that a recording may have, with every kind of line end made a newline."""
    data = read_bytes(path)
    # Without a mark, UTF-16 shows only by its zeros, and a short file in another script has few.
    text = data.decode("utf-16-le", "replace") if data[1:2] == b"\0" != data[:1] else decode(data)
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as CSV.")
    text = _INVISIBLE.sub("", unicodedata.normalize("NFC", text.removesuffix("\x1a")))
    return re.sub(r"\r\r\n|\r\n?", "\n", text)


def check_archive(content: bytes, path: Path) -> None:
    """Refuse a zip file that is damaged, or that would unpack to more than any model holds."""
    try:
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
    except zipfile.BadZipFile:
        raise InputError(f"{path} is damaged or cut short; copy it again.") from None
    if size > MAX_UNPACKED_BYTES:
        raise InputError(f"{path} unpacks to over {MAX_UNPACKED_BYTES >> 20} MB, too large for a model of a network.")


def read_rows(path: Path) -> list[Row]:
    """Trimmed cells, all rows equally wide, without comments, blank rows and blank columns."""
    return split_rows(read_text(path), path)


def split_rows(text: str, path: Path) -> list[Row]:
    """The rows of a table whose separator is not known."""
    lines = ["" if _COMMENT.match(line) else line for line in _with_header(text.split("\n"))]
    try:
        splits = [_split(lines, separator) for separator in SEPARATORS]
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as CSV: {error}.") from None
    # Names may hold spaces, so a space separates only where nothing else does. On a tie, commas are decimal commas.
    rows = max(reversed(splits[:-1]), key=_regularity) if any(map(_regularity, splits[:-1])) else splits[-1]
    if rows[-1][1]:
        raise InputError(f"{path} has a quotation mark that is never closed; close or remove it.")
    return _squared(rows)


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """The rows of each visible sheet of a workbook, by the sheet's name."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    content = read_bytes(path)
    if content.startswith(b"PK"):
        check_archive(content, path)
    sheets = {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in (sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible):
            sheet = book.get_sheet_by_name(name)
            if sheet.height * sheet.width > MAX_CELLS:
                raise InputError(f"{path}: the sheet {name!r} is too large; copy its table to a new workbook.")
            first = sheet.start[0] + 1 if sheet.start else 1
            rows = [(line, list(map(_as_text, cells))) for line, cells in enumerate(sheet.to_python(), first)]
            sheets[name] = _squared([row for row in rows if not _COMMENT.match(row[1][0]) or any(row[1][1:])])
    except CalamineError as error:
        raise InputError(f"{path} cannot be read as a workbook ({error}); save it again, or as CSV.") from None
    return sheets


def number(cell: object) -> float | None:
    """A cell's finite value, or None if it has none. Of a point and a comma, the later one is the decimal mark."""
    text = re.sub(r"(?<=\d)[ '](?=\d{3})", "", unicodedata.normalize("NFKC", str(cell)))
    text = re.sub(r"[.,](?=\d{3}[.,])", "", text)
    try:
        value = float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _with_header(lines: list[str]) -> list[str]:
    """The lines with their header uncommented, where it is the last comment above the rows, as NumPy writes it."""
    first = next((k for k, line in enumerate(lines) if not _COMMENT.match(line)), 0)
    header = lines[first - 1].lstrip("# ") if first else ""
    for separator in SEPARATORS if header else ():
        names, cells = (list(filter(None, line.split(separator))) for line in (header, lines[first]))
        if len(names) == len(cells) > 2 and any(find_ends(plain_header(names), short=short) for short in (False, True)):
            return [*lines[: first - 1], header, *lines[first:]]
    return lines


def _as_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return _INVISIBLE.sub("", unicodedata.normalize("NFC", str(cell))).strip()


def _split(lines: list[str], separator: str) -> list[Row]:
    """The last row is empty, unless an open quotation has swallowed it."""
    reader = csv.reader((f"{line}\n" for line in [*lines, ""]), delimiter=separator, skipinitialspace=True)
    return [(reader.line_num, [_FORMULA_GUARD.sub("", cell.strip()) for cell in cells]) for cells in reader]


def _regularity(rows: list[Row]) -> int:
    """How many rows a separator cuts into two cells or more."""
    return sum(sum(map(bool, cells)) >= 2 for _, cells in rows)


def _squared(rows: list[Row]) -> list[Row]:
    used = sorted({k for _, cells in rows for k, cell in enumerate(cells) if cell})
    padding = [""] * (2 - len(used))
    return [(n, [cells[k] if k < len(cells) else "" for k in used] + padding) for n, cells in rows if any(cells)]
