"""Reads lists of edges as people and spreadsheets write them."""

import codecs
import csv
import re
import unicodedata
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from topostream.core.errors import InputError

MAX_BYTES = 64 << 20
SEPARATORS = ",;\t| "
_COMMENT = re.compile(r'\s*#(?!\d)|"?sep=."?\s*$')
_FORMULA_GUARD = re.compile(r"^'(?=[=+\-@＝＋－＠])")
"""Exports put an apostrophe before whatever a spreadsheet would take for a formula."""
_END_HEADERS = [
    re.compile(f"(?:node|bus|channel)?{role}(?:node|bus|channel|id|name)?")
    for role in ("(?:source|src|from|origin|parent|upstream)", "(?:target|dst|to|destination|child|downstream)")
]
_KIND_HEADERS = {"kind", "status", "state", "constraint", "rule", "known", "required", "forbidden", "present"}
_KINDS = {"required": True, "require": True, "present": True, "forbidden": False, "forbid": False, "absent": False}
_TRUTHS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}

Row = tuple[int, list[str]]
"""A line's number and its cells."""


@dataclass(frozen=True)
class ListedEdge:
    source: str
    target: str
    present: bool
    """False for an edge that is marked as forbidden."""
    line: int


def read_edge_list(path: Path) -> list[ListedEdge]:
    """Rows of source, target and optionally ``required`` or ``forbidden``, with or without a header."""
    header, rows = _split_header(read_rows(path))
    if not header and not rows:
        raise InputError(f"{path} is empty; list one edge a line, as source,target.")
    ends = _end_columns(header) or [0, 1]
    kind = _kind_column(header, rows, ends)
    edges = []
    for line, cells in rows:
        source, target = (cells[end] for end in ends)
        if not (source and target):
            raise InputError(f"{path}, line {line}: {source or target!r} is not an edge; write it as source,target.")
        present = True
        if kind is not None:
            present = _is_present(cells[kind], header[kind] if header else "", f"{path}, line {line}")
        edges.append(ListedEdge(source, target, present, line))
    return edges


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(
            f"{path} is over {MAX_BYTES >> 20} MB, too large for a description of a network; check the name."
        )
    return data


def read_text(path: Path) -> str:
    data = read_bytes(path)
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        encoding = "utf-16-be" if data[:1] == b"\0" else "utf-16-le" if data[1:2] == b"\0" else "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # A wrong guess cannot pass unseen: it gives names that match no channel.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as CSV.")
    return re.sub(r"\r\n?", "\n", unicodedata.normalize("NFC", text.removesuffix("\x1a")))


def read_rows(path: Path) -> list[Row]:
    """Trimmed cells, all rows equally wide, without comments, blank rows and blank columns."""
    lines = ["" if _COMMENT.match(line) else line for line in re.split(r"\r\n?|\n", read_text(path))]
    try:
        splits = [_split(lines, separator) for separator in SEPARATORS]
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as CSV: {error}.") from None
    # Names may hold spaces, so a space separates only where nothing else does.
    rows = max(splits[:-1], key=_count_pairs) if any(map(_count_pairs, splits[:-1])) else splits[-1]
    if rows[-1][1]:
        raise InputError(f"{path} has a quotation mark that is never closed; close or remove it.")
    used = sorted({k for _, cells in rows for k, cell in enumerate(cells) if cell})
    padding = [""] * (2 - len(used))
    return [(n, [cells[k] if k < len(cells) else "" for k in used] + padding) for n, cells in rows if any(cells)]


def _split(lines: list[str], separator: str) -> list[Row]:
    """The last row is empty, unless an open quotation has swallowed it."""
    reader = csv.reader((f"{line}\n" for line in [*lines, ""]), delimiter=separator, skipinitialspace=True)
    return [(reader.line_num, [_FORMULA_GUARD.sub("", cell.strip()) for cell in cells]) for cells in reader]


def _count_pairs(rows: list[Row]) -> int:
    return sum(sum(map(bool, cells)) >= 2 for _, cells in rows)


def _split_header(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Only titles, which fill one cell, may stand above a header."""
    for k, (_, cells) in enumerate(rows):
        if _end_columns(header := [re.sub(r"[\W_]", "", cell.casefold()) for cell in cells]):
            return header, [row for row in rows[k + 1 :] if row[1] != cells]
        if sum(map(bool, cells)) > 1:
            break
    return [], rows


def _end_columns(header: list[str]) -> list[int] | None:
    found = [[k for k, name in enumerate(header) if pattern.fullmatch(name)] for pattern in _END_HEADERS]
    return [columns[0] for columns in found] if all(found) else None


def _kind_column(header: list[str], rows: list[Row], ends: list[int]) -> int | None:
    """Other columns, such as impedances and notes, are ignored."""
    width = len(rows[0][1]) if rows else 0
    values = {k: {cells[k].casefold() for _, cells in rows} - {""} for k in range(width) if k not in ends}
    by_name = (k for k in values if header and header[k] in _KIND_HEADERS)
    by_word = (k for k in values if any(get_close_matches(value, _KINDS, cutoff=0.8) for value in values[k]))
    # Without a header, the third column says the kind unless it holds weights.
    weights = not header and any(re.match(r"[-+.]?\d", value) and value not in _TRUTHS for value in values.get(2, ()))
    return next(by_word, next(by_name, 2 if 2 in values and not header and not weights else None))


def _is_present(cell: str, header: str, place: str) -> bool:
    word = cell.casefold()
    if word in _TRUTHS:
        return _TRUTHS[word] != (header == "forbidden")
    if word and word not in _KINDS:
        raise InputError(f"{place}: {cell!r} is not a kind of edge; write required or forbidden.")
    return _KINDS.get(word, True)
