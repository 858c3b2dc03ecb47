"""Finds the table in the first rows of a sheet or text file: its titles, header rows and kinds of column."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from topostream_plugins.sources.files.tabular.cells import CellKind, kind_of

Row = list[str]
Numbered = tuple[int, Row]
"""A row with its number in the file."""

HEAD_ROWS = 1000
"""How many first rows the table is sought in."""

_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]$|N/A$)|%|//|```)+\s*")
_SAMPLED_CELLS = 8_000


@dataclass(frozen=True)
class TableLayout:
    start: int
    """The index of the first row of data."""
    titles: list[str]
    """The lines above the header."""
    header: list[Row]
    """The header rows, each as wide as the table."""
    kinds: list[CellKind]
    sample: list[Row]
    """Some rows of data."""

    def labels(self) -> list[tuple[str, ...]]:
        """What the header rows say of each column. In a row of groups, a label reaches over the blanks to its right."""
        rows = list(self.header)
        for k in range(len(rows) - 1):
            if k == 0 or len(set(zip(*rows, strict=True))) < len(self.kinds):
                label = ""
                rows[k] = [label := cell or label for cell in rows[k]]
        return list(zip(*rows, strict=True)) or [()] * len(self.kinds)

    def is_padding(self, column: int) -> bool:
        """Whether a column has neither a label nor values, as after a separator that ends each line."""
        is_unlabelled = not any(row[column] for row in self.header) if self.header else column == len(self.kinds) - 1
        return is_unlabelled and self.kinds[column] is CellKind.BLANK


def is_comment(row: Row) -> bool:
    return bool(row) and bool(_COMMENT.match(row[0]))


def sample_of(rows: Sequence[Row]) -> list[Row]:
    """Rows with a number, from the later half, where titles and headers have ended; or else rows with a time."""
    numeric = _rows_with(CellKind.NUMBER, rows)
    if len(numeric) < 2 and len(timed := _rows_with(CellKind.STAMP, rows)) > HEAD_ROWS // 2:
        numeric = timed  # All values are empty so far, and the file goes on.
    later = numeric[len(numeric) // 2 :] if len(numeric) > 20 else numeric[len(numeric) > 1 :]
    return later[:: 1 + len(later) * len(later[-1]) // _SAMPLED_CELLS][:500] if later else []


def _rows_with(kind: CellKind, rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if not is_comment(row) and any(kind_of(cell) is kind for cell in row)]


def find_layout(rows: Sequence[Row], header_rows: int | None) -> TableLayout | None:
    """None if there is no row of numbers."""
    if not (sample := sample_of(rows)):
        return None
    counts = Counter(map(len, sample))
    width = max(length for length, count in counts.items() if count >= max(counts.values()) / 4)
    sample = [fitted(row, width) for row in sample]
    kinds = [_kind_of_column(column) for column in zip(*sample, strict=True)]
    if (start := _find_start(rows, kinds)) is None:
        return None
    if header_rows is not None:
        start = max(start, header_rows)
    elif _is_numbered_header(rows[start], rows[:start], sample):
        start += 1
    above = [[" ".join(cell.split()) for cell in row] for row in rows[:start] if any(map(str.strip, row))]
    if header_rows is None:
        # Comments between the header and the data count as titles.
        plain = [row for row in above if not is_comment(row)]
        is_commented_header = bool(plain) and all(above[-1]) and len(above[-1]) == width and not all(plain[-1][1:])
        if plain and len(plain[-1]) == width and not is_commented_header:
            above = [row for row in above if is_comment(row)] + plain
        header_rows = _count_header_rows(above, kinds)
    titles, header = above[: max(0, len(above) - header_rows)], above[max(0, len(above) - header_rows) :]
    header = [_aligned(_uncommented(row, width), kinds) for row in header]
    # Writers may leave out the empty cells that end a row.
    width = max([width, *map(len, header)])
    kinds += [CellKind.BLANK] * (width - len(kinds))
    lines = [" ".join(filter(None, row)) for row in titles]
    return TableLayout(
        start, lines, [fitted(row, width) for row in header], kinds, [fitted(row, width) for row in sample]
    )


def fitted(row: Row, width: int) -> Row:
    return row[:width] + [""] * (width - len(row))


def _kind_of_column(cells: Sequence[str]) -> CellKind:
    counts = Counter(map(kind_of, cells))
    # Identifiers such as 1, 2 and A3 are text, although most of them look like numbers.
    if counts[CellKind.TEXT] > len(cells) / 8 and all(cell.strip().isalnum() for cell in cells):
        return CellKind.TEXT
    return max(
        (CellKind.BLANK, CellKind.NUMBER, CellKind.STAMP, CellKind.TEXT),
        key=lambda kind: kind != CellKind.BLANK and counts[kind],
    )


def _find_start(rows: Sequence[Row], kinds: list[CellKind]) -> int | None:
    """The first row of data. Details above a header can look like data, so a header just ahead is waited for."""
    is_named = False
    for k, row in enumerate(rows):
        if not _is_data(row, kinds, is_named=is_named):
            is_named = is_named or _names_columns(row, kinds)
        elif is_named or not any(_names_columns(later, kinds) for later in rows[k + 1 : k + 20]):
            return k
    return None


def _names_columns(row: Row, kinds: list[CellKind]) -> bool:
    found = [kind_of(cell) for cell in row]
    is_text = (
        found.count(CellKind.TEXT) > len(kinds) / 2 and CellKind.NUMBER not in found and CellKind.STAMP not in found
    )
    return is_text and len(set(row)) > 1 and not is_comment(row)


def _is_data(row: Row, kinds: list[CellKind], *, is_named: bool) -> bool:
    """Below a header, less will do: a time beside "No Data" is a row of data, and so is a row of NaN."""
    if is_comment(row) or len(row) <= len(kinds) / 2:
        return False
    pairs = [(kind_of(cell), kind) for cell, kind in zip(row, kinds, strict=False) if kind is not CellKind.TEXT]
    fitting = [found is not CellKind.BLANK and found is kind for found, kind in pairs]
    if is_named and (any(fitting[:1]) or all(cell.strip().lower() in ("nan", "na", "null") for cell in row)):
        return True
    if (CellKind.TEXT, CellKind.STAMP) in pairs or (kind_of(row[0]) is CellKind.TEXT and kinds[0] is not CellKind.TEXT):
        # A word in place of the time or first value makes a header row, unless a measurement follows it.
        return is_named and sum(fitting) > len(pairs) / 2 and not all(cell.strip().isdigit() for cell in row[1:])
    return sum(fitting) > sum(
        found not in (CellKind.BLANK, kind) and kind is not CellKind.BLANK for found, kind in pairs
    )


def _is_numbered_header(row: Row, above: Sequence[Row], sample: list[Row]) -> bool:
    """Whether a row that looks like data names the channels by number, as ``0,1,2`` or ``,101,102`` do."""
    first, *rest = (cell.strip() for cell in row)
    if any(len(other) == len(row) and other[-1].strip() and not is_comment(other) for other in above):
        return False
    if not rest or len(set(rest)) < len(rest) or not all(map(str.isdecimal, [first or "0", *rest])):
        return False
    counts_up = [int(cell) - int(rest[0]) for cell in rest] == list(range(len(rest))) and int(rest[0]) <= 2
    has_whole_rows = any(all(cell.strip().lstrip("-").isdigit() for cell in other[1:]) for other in sample)
    return (counts_up and first in ("", str(int(rest[0]) - 1))) or not has_whole_rows


def _count_header_rows(above: list[Row], kinds: list[CellKind]) -> int:
    width, count = len(kinds), 0
    for row in reversed(above):
        if is_comment(row):
            return count or int(len(_uncommented(row, width)) == width)
        if len(row) < width - 1 - (kinds[-1] is CellKind.BLANK) or (count and _is_title(row, width)):
            break
        if width > 2 and not any(row[1:]) and len(above) == 1:
            break
        count += 1
    return count


def _is_title(row: Row, width: int) -> bool:
    """For a row above the names: a title, a detail such as "Site,North", or one label over all the columns."""
    if width <= 2:
        return not (any(row[1:]) and re.fullmatch(r"t|time.*|date.*|", row[0], re.I))
    return not any(row[2:]) or row[0].endswith(":") or row[0].count(" ") > 1 or row[0] == "TOA5"


def _uncommented(row: Row, width: int) -> Row:
    """A header may be written as a comment; but ``#`` may also name a row counter, and ``#1`` a channel."""
    mark = _COMMENT.match(row[0])
    if not mark or (row[0][0] == "%" and mark[0] == "%" != row[0]) or is_comment(row[1:]):
        return row
    first = row[0][mark.end() :]
    return [first, *row[1:]] if first or len(row) == width else row[1:]


def _aligned(row: Row, kinds: list[CellKind]) -> Row:
    """R writes no cell above its row names."""
    return ["", *row] if len(row) == len(kinds) - 1 and kinds[-1] is not CellKind.BLANK else row
