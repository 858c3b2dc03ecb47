"""Reads the file in which a user says which columns belong to which site."""

import csv
import io
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from topostream.columns.quantities import PREFERRED
from topostream.core.errors import InputError, unknown_name

_HEADINGS = {
    "channel": ("channel", "channels", "column", "columns", "signal"),
    "site": ("site", "bus", "node", "station", "substation", "label"),
    "quantity": ("quantity",),
    "phasor": ("phasor",),
    "phase": ("phase",),
    "unit": ("unit",),
}
_FORM = "Write a CSV file with the header channel,site and a row for each column or glob."


def read_site_file(path: Path, columns: Sequence[str]) -> dict[str, dict[str, str]]:
    """What the file says of each of ``columns``, by heading. The first row that matches a column counts.

    A row may match no column, so that one file serves any choice of ``--columns``. At least one must match.
    """
    rows = _rows(path)
    cells = [cell.lower() for cell in rows[0][1]] if rows else []
    places = {key: cells.index(name) for key, names in _HEADINGS.items() for name in names[::-1] if name in cells}
    if {"channel", "site"} <= places.keys():
        rows = rows[1:]
    else:
        is_site_first = any(row[1] in columns and row[0] not in columns for _, row in rows if len(row) > 1)
        places = {"channel": int(is_site_first), "site": int(not is_site_first)}
    if not rows:
        raise InputError(f"The sites file {path} names no channel. {_FORM}")
    found: dict[str, dict[str, str]] = {}
    known, globs = set(columns), []
    for line, row in rows:
        said = {key: row[place] for key, place in places.items() if place < len(row) and row[place]}
        if not {"channel", "site"} <= said.keys():
            raise InputError(f"{path}, line {line}: a row needs a channel and its site. {_FORM}")
        if "quantity" in said:
            said["quantity"] = said["quantity"].lower().replace("_", " ").replace("rocof", "ROCOF")
            if said["quantity"] not in PREFERRED:
                raise InputError(f"{path}, line {line}: {unknown_name('quantity', said['quantity'], PREFERRED)}")
        globs.append(glob := said.pop("channel"))
        for name in [glob] if glob in known else (name for name in columns if fnmatchcase(name, glob)):
            found.setdefault(name, said)
    if not found:
        raise InputError(f"The sites file {path} matches no column. {unknown_name('channel', globs[0], columns)}")
    return found


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    """The rows that are not blank or comments, with their line numbers."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the sites file {path}: {error.strerror}.") from None
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError:
        text = raw.decode("cp1252", errors="replace")
    first = next((line for line in text.splitlines() if line.strip() and not line.startswith("#")), "")
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=max(",;\t", key=first.count), skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"Cannot read the sites file {path}: {error}. {_FORM}") from None
    return [(line, row) for line, row in rows if any(row) and not row[0].startswith("#")]
