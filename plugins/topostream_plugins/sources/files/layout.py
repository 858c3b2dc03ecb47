"""Finds the table in the first rows of a sheet or text file: its titles, header rows and kinds of column."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from topostream_plugins.sources.files.cells import Kind, kind_of

Row = list[str]

_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]$|N/A$)|%|//|```)+\s*")
_SAMPLED_CELLS = 8_000


@dataclass(frozen=True)
class Layout:
    start: int
    """The index of the first row of data."""
    titles: list[str]
    """The lines above the header."""
    header: list[Row]
    """The header rows, each as wide as the table."""
    kinds: list[Kind]
    sample: list[Row]
    """Some rows of data."""

    def labels(self, column: int) -> list[str]:
        """What each header row says of a column. In a row of groups, a label reaches over the blanks to its right."""
        upper = [next(filter(None, row[column::-1]), "") for row in self.header[:-1]]
        return upper + [row[column] for row in self.header[-1:]]

    def is_padding(self, column: int) -> bool:
        """Whether a column has neither a label nor values, as after a separator that ends each line."""
        is_unlabelled = not any(row[column] for row in self.header) if self.header else column == len(self.kinds) - 1
        return is_unlabelled and self.kinds[column] is Kind.BLANK


def is_comment(row: Row) -> bool:
    return bool(row) and bool(_COMMENT.match(row[0]))


def sample_of(rows: Sequence[Row]) -> list[Row]:
    """Rows with a number, from the later half, where titles and headers have ended."""
    numeric = [row for row in rows if not is_comment(row) and any(kind_of(cell) is Kind.NUMBER for cell in row)]
    later = numeric[len(numeric) // 2 :] if len(numeric) > 20 else numeric[len(numeric) > 1 :]
    return later[:: 1 + len(later) * len(later[-1]) // _SAMPLED_CELLS][:500] if later else []


def find_layout(rows: Sequence[Row], header_rows: int | None) -> Layout | None:
    """None if there is no row of numbers."""
    if not (sample := sample_of(rows)):
        return None
    counts = Counter(map(len, sample))
    width = max(length for length, count in counts.items() if count >= max(counts.values()) / 4)
    sample = [fitted(row, width) for row in sample]
    kinds = [_kind_of_column(column) for column in zip(*sample, strict=True)]
    start = next((k for k, row in enumerate(rows) if _is_data(row, kinds)), None)
    if start is None:
        return None
    if header_rows is not None:
        start = max(start, header_rows)
    elif _is_numeric_header(rows[start], rows[:start], sample):
        start += 1
    above = [[" ".join(cell.split()) for cell in row] for row in rows[:start] if any(map(str.strip, row))]
    if header_rows is None:
        header_rows = _count_header_rows(above, kinds)
    titles, header = above[: max(0, len(above) - header_rows)], above[max(0, len(above) - header_rows) :]
    header = [_aligned(_uncommented(row, width), kinds) for row in header]
    # Writers may leave out the empty cells that end a row.
    width = max([width, *map(len, header)])
    kinds += [Kind.BLANK] * (width - len(kinds))
    lines = [" ".join(filter(None, row)) for row in titles]
    return Layout(start, lines, [fitted(row, width) for row in header], kinds, [fitted(row, width) for row in sample])


def fitted(row: Row, width: int) -> Row:
    return row[:width] + [""] * (width - len(row))


def _kind_of_column(cells: Sequence[str]) -> Kind:
    counts = Counter(map(kind_of, cells))
    return max((Kind.BLANK, Kind.NUMBER, Kind.STAMP, Kind.TEXT), key=lambda kind: kind != Kind.BLANK and counts[kind])


def _is_data(row: Row, kinds: list[Kind]) -> bool:
    if is_comment(row) or len(row) <= len(kinds) / 2:
        return False
    pairs = [(kind_of(cell), kind) for cell, kind in zip(row, kinds, strict=False) if kind is not Kind.TEXT]
    if (Kind.TEXT, Kind.STAMP) in pairs or (Kind.NUMBER, Kind.STAMP) in pairs:
        return False
    fitting = sum(found is not Kind.BLANK and found is kind for found, kind in pairs)
    return fitting > sum(found in (Kind.TEXT, Kind.STAMP) and found is not kind for found, kind in pairs)


def _is_numeric_header(row: Row, above: Sequence[Row], sample: list[Row]) -> bool:
    """Whether a row that looks like data names the channels by number, as ``0,1,2`` or ``time,101,102`` do."""
    first, *rest = (cell.strip() for cell in row)
    if any(len(other) == len(row) and other[-1].strip() and not is_comment(other) for other in above):
        return False
    if not rest or len(set(rest)) < len(rest):
        return False
    if kind_of(first) is Kind.TEXT and kind_of(sample[0][0]) is Kind.NUMBER:
        return not any(map(str.isdigit, first))
    if not all(map(str.isdecimal, rest)) or not (first.isdecimal() or not first):
        return False
    counts_up = [int(cell) - int(rest[0]) for cell in rest] == list(range(len(rest))) and int(rest[0]) <= 2
    return counts_up or not any(all(cell.strip().lstrip("-").isdigit() for cell in other[1:]) for other in sample)


def _count_header_rows(above: list[Row], kinds: list[Kind]) -> int:
    width, count = len(kinds), 0
    for row in reversed(above):
        if is_comment(row) and (count or len(_uncommented(row, width)) != width):
            break
        spans = len(row) >= width - 1 - (kinds[-1] is Kind.BLANK)
        # A title, a detail such as "Site:,North" and one label over all the columns tell no column from another.
        is_title = row[0].endswith(":") or not any(row[min(2, width - 1) :])
        if not spans or (is_title and (count or (width > 2 and len(above) == 1 and not any(row[1:])))):
            break
        count += 1
        if is_comment(row):
            break
    return count or _names_above_comments(above, width)


def _names_above_comments(above: list[Row], width: int) -> int:
    """Move the comments that lie between the header and the data to the top, and count the header again."""
    plain = [row for row in above if not is_comment(row)]
    if len(plain) == len(above) or not plain or len(plain[-1]) != width:
        return 0
    above.sort(key=lambda row: not is_comment(row))
    return _count_header_rows(plain, [Kind.NUMBER] * width)


def _uncommented(row: Row, width: int) -> Row:
    """A header may be written as a comment; a bare ``#`` may also be the name of a row counter."""
    if not (mark := _COMMENT.match(row[0])):
        return row
    first = row[0][mark.end() :]
    return [first, *row[1:]] if first or len(row) == width else row[1:]


def _aligned(row: Row, kinds: list[Kind]) -> Row:
    """R writes no cell above its row names."""
    return ["", *row] if len(row) == len(kinds) - 1 and kinds[-1] is not Kind.BLANK else row
