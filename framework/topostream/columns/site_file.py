"""Reads the file in which a user says which columns belong to which site."""

import csv
import io
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from topostream.columns.quantities import PREFERRED
from topostream.core.encodings import decode
from topostream.core.errors import InputError, unknown_name
from topostream.core.wording import words

_HEADINGS = {
    "channel": ("channel", "channels", "column", "columns", "signal"),
    "site": ("site", "bus", "node", "station", "substation", "label"),
    "quantity": ("quantity",),
    "phasor": ("phasor",),
    "phase": ("phase",),
    "unit": ("unit",),
}
_MAX_TITLE_ROWS = 10
_Rows = list[tuple[int, list[str]]]
_FORM = "Write a CSV file with the header channel,site and a row for each column or glob."


def read_site_file(path: Path, columns: Sequence[str]) -> dict[str, dict[str, str]]:
    """What the file says of each of ``columns``, by heading. The first row that matches a column counts.

    A row may match no column, so that one file serves any choice of ``--columns``. At least one must match.
    """
    places, rows = _without_header(_rows(path), columns)
    if not rows:
        raise InputError(f"The sites file {path} names no channel. {_FORM}")
    found: dict[str, dict[str, str]] = {}
    known, globs = set(columns), []
    for line, row in rows:
        said = {key: row[place] for key, place in places.items() if place < len(row) and row[place]}
        if not {"channel", "site"} <= said.keys():
            raise InputError(f"{path}, line {line}: a row needs a channel and its site. {_FORM}")
        if "quantity" in said:
            said["quantity"] = " ".join(words(said["quantity"])).replace("rocof", "ROCOF")
            if said["quantity"] not in PREFERRED:
                raise InputError(f"{path}, line {line}: {unknown_name('quantity', said['quantity'], PREFERRED)}")
        globs.append(glob := said.pop("channel"))
        for name in [glob] if glob in known else (name for name in columns if fnmatchcase(name, glob)):
            found.setdefault(name, said)
    if not found:
        raise InputError(f"The sites file {path} matches no column. {unknown_name('channel', globs[0], columns)}")
    return found


def _without_header(rows: _Rows, columns: Sequence[str]) -> tuple[dict[str, int], _Rows]:
    """The place of each heading, and the rows below them. With no header, the columns are a channel and a site."""
    for k, (_, row) in enumerate(rows[:_MAX_TITLE_ROWS]):
        cells = [cell.lower() for cell in row]
        places = {key: cells.index(name) for key, names in _HEADINGS.items() for name in names[::-1] if name in cells}
        if {"channel", "site"} <= places.keys():
            return places, rows[k + 1 :]
    is_site_first = any(row[1] in columns and row[0] not in columns for _, row in rows if len(row) > 1)
    return {"channel": int(is_site_first), "site": int(not is_site_first)}, rows


def _rows(path: Path) -> _Rows:
    """The rows that are not blank or comments, with their line numbers."""
    try:
        text = decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read the sites file {path}: {error.strerror}.") from None
    lines = [line for line in text.splitlines() if not line.startswith("#")]
    delimiter = max("\t;,", key=lambda mark: sum(mark in line for line in lines))
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"Cannot read the sites file {path}: {error}. {_FORM}") from None
    return [(line, row) for line, row in rows if any(row) and not row[0].startswith("#")]
