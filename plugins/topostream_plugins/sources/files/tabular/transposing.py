"""Tables of text with one row a channel, and how to turn them in bounded memory."""

import marshal
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, zip_longest

import numpy as np

from topostream_plugins.sources.files.limits import check_columns, is_far_wider
from topostream_plugins.sources.files.tabular.cells import CellKind, kind_of
from topostream_plugins.sources.files.tabular.layout import Row, is_comment
from topostream_plugins.sources.files.tabular.units import split_quantity

JUDGED_CELLS = 40
"""How much of each row tells which way a table runs."""
_PIECE_CELLS = 64
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_DATE_HEADING = re.compile(r"date|datum|fecha|\b(day|tag|jour|data)\b", re.IGNORECASE)


def runs_across(head: Sequence[Row], width: int, height: int | None) -> bool:
    """Whether each row is a channel. ``height`` is None for a table whose end is not in sight."""
    rows = [row[:JUDGED_CELLS] for row in head if _is_series(row)]
    if not rows or width < 8:
        return False
    first, last = ([kind_of(split_quantity(cell)[0]) for cell in row] for row in (rows[0], rows[-1]))
    if CellKind.STAMP in last:
        return False
    if first.count(CellKind.STAMP) > 0.7 * len(first):
        return not _heads_days(next(filter(_is_series, head)))
    if height is None or last.count(CellKind.NUMBER) < len(last) / 2:
        return False
    has_names = first.count(CellKind.TEXT) > len(first) / 2
    if last[0] is CellKind.TEXT and len({row[0] for row in rows}) == len(rows):
        is_timed = rows[0][0].strip().lower() in ("t", "time", "timestamp")
        return is_far_wider(width, height) or (not has_names and width >= (height if is_timed else max(50, 2 * height)))
    return is_far_wider(width, height) and not has_names and not _steps_evenly([row[0] for row in rows[1:]])


def transposed(rows: Iterable[Row], notes: list[str]) -> Iterator[Row]:
    """The columns as rows. Each row is stored in pieces, and then the next piece of every row is read."""
    with tempfile.TemporaryFile() as scratch:
        places, width, skipped = list[int](), 0, list[str]()
        for row in rows:
            if not _is_series(row):
                skipped += [cell.strip() for cell in row if cell.strip()][: not skipped]
                continue
            places.append(scratch.tell())
            check_columns(len(places))
            width = max(width, len(row))
            for start in range(0, len(row), _PIECE_CELLS):
                marshal.dump(row[start : start + _PIECE_CELLS], scratch)
            marshal.dump([], scratch)
        notes += [f"Skipped the rows that hold no series, starting with {text[:60]!r}." for text in skipped]
        for _ in range(0, width, _PIECE_CELLS):
            pieces = []
            for k, place in enumerate(places):
                scratch.seek(place)
                pieces.append(marshal.load(scratch))
                places[k] = scratch.tell() if pieces[-1] else place
            yield from map(list, zip_longest(*pieces, fillvalue=""))


def _heads_days(header: Row) -> bool:
    """Whether times of day stand beside the heading of a column of dates, so that each row is a day."""
    clocks = sum(bool(_TIME_OF_DAY.match(cell.strip())) for cell in header)
    is_one_day = clocks in (24, 48, 96, 144, 288)
    return is_one_day and any(_DATE_HEADING.search(cell) and "time" not in cell.lower() for cell in header)


def _is_series(row: Row) -> bool:
    """Not a title, a detail such as "Site,North" or a comment."""
    return not is_comment(row) and any(map(str.strip, islice(row, 4, None)))


def _steps_evenly(cells: list[str]) -> bool:
    """As a time or a row counter does."""
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return False
    return len(steps) > 1 and steps[0] != 0 and bool(np.allclose(steps, steps[0], rtol=0.1, atol=0))
