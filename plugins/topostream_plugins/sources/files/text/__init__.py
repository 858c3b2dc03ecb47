"""Text files. Their content, and not their name, tells which of the formats each is in."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path

from pydantic import field_validator

from topostream import Recording, detect_encoding
from topostream_plugins.sources.files.access import STDIN, streamed, suffix
from topostream_plugins.sources.files.limits import MIB
from topostream_plugins.sources.files.tabular import TabularSource
from topostream_plugins.sources.files.tabular.layout import HEAD_ROWS, Numbered, is_comment
from topostream_plugins.sources.files.tabular.table import no_table
from topostream_plugins.sources.files.text import json_lines, labview, rdb
from topostream_plugins.sources.files.text.delimited import read_delimited, split_cells
from topostream_plugins.sources.files.text.lines import first_lines, line_blocks, split_lines

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_GUESSED = "The file is not plain UTF-8, and was read as {}. If names look wrong, give --set csv.encoding=NAME."
_DOCUMENTS = {
    "one JSON document": r'\s*(\{\s*["}]|\[\s*([{["]|[-\d][^\n]*,|\n))',
    "XML or HTML": r"\s*<([?!]|(html|table|body)\b|\w+[^<>]*>\s*<\w[^<>]*>[\s\S]*</)",
    "a PDF document": "%PDF-",
    "RTF": r"\{\\rtf",
}
"""How text starts that holds numbers, but not as a table."""
_LABELLED_VALUE = re.compile(r"""([^\W\d]["']? ?=|[^\W\d]\d*: |["']:) ?["'\[]?[-+.]?\d|[{}]|</\w""")


class Csv(TabularSource):
    """CSV and other delimited text, JSON Lines, LabVIEW text and USGS RDB, compressed or not."""

    name = "csv"
    title = "delimited text"
    preference = -20
    # Instruments often give their text exports the extension of a workbook.
    suffixes = (
        ".csv",
        ".tsv",
        ".txt",
        ".tab",
        ".dat",
        ".asc",
        ".prn",
        ".log",
        ".xls",
        ".jsonl",
        ".ndjson",
        ".json",
        ".lvm",
        ".rdb",
    )

    encoding: str | None = None
    """The text encoding, such as utf-8 or cp1251. Default: detected."""
    separator: str | None = None
    """One character, or tab or space. Default: detected."""

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        try:
            b"\n".decode(encoding or "ascii", "replace")
        except LookupError:
            raise ValueError("it needs the name of a text encoding, such as utf-8 or cp1251") from None
        return encoding and codecs.lookup(encoding).name.replace("utf-8", "utf-8-sig").replace("-sig-sig", "-sig")

    @field_validator("separator")
    @classmethod
    def _check_separator(cls, separator: str | None) -> str | None:
        separator = separator and _SEPARATOR_NAMES.get(separator, separator)
        if separator is not None and (len(separator) != 1 or not separator.isascii() or separator in '"\r\n'):
            raise ValueError("it needs one character, or tab or space")
        return separator

    def claims(self, location: str) -> bool:
        return super().claims(location) or location == STDIN or (not suffix(location) and Path(location).exists())

    @contextmanager
    def read(self, location: str) -> Iterator[Recording]:
        with streamed(location) as content:
            start = io.BytesIO()
            while start.tell() < 4096 and start.write(content.read(MIB)):
                pass
            encoding, guessed = (
                (self.encoding, False) if self.encoding else detect_encoding(start.getvalue()[: MIB // 4])
            )
            blocks = line_blocks(chain([start.getvalue()], iter(partial(content.read, MIB), b"")), encoding)
            lines = first_lines(blocks, self.skip_rows)
            notes = [_GUESSED.format(encoding)] if guessed else []
            expected = content.size and len(lines) * content.size // content.count
            yield self._by_content(lines, blocks, expected, notes)

    def _by_content(self, lines: list[str], blocks: Iterator[str], expected: int | None, notes: list[str]) -> Recording:
        """``blocks`` follow the first ``lines``, and ``expected`` estimates how many lines there are in all."""
        head, parts, first = lines[:HEAD_ROWS], chain([lines], map(split_lines, blocks)), self.skip_rows + 1
        if json_lines.is_json_lines(head):
            return json_lines.read_json_lines(enumerate(chain.from_iterable(parts), first), self.missing, notes)
        if labview.is_labview(head):
            rows = _rows(parts, self.separator or labview.separator_of(head), first)
            return labview.read_labview(rows, expected or 0, self.missing, notes)
        if separator := rdb.series_separator(head):
            return rdb.read_rdb(_rows(parts, separator, first), expected or 0, self.missing, notes)
        if place := rdb.find_formats(head):
            lines[place - 1 : place + 1] = rdb.with_plain_calendar(lines[place - 1]), "\n"
        if not self.separator and (content := _other_content(head)):
            return no_table(
                f"It is {content}, and not a table. Export it as CSV, or as JSON Lines with one row a line."
            )
        return read_delimited(self, self.separator, lines, blocks, expected, notes)


def _rows(parts: Iterator[list[str]], separator: str, first: int) -> Iterator[Numbered]:
    for lines in parts:
        yield from split_cells(lines, separator, first)
        first += len(lines)


def _other_content(head: list[str]) -> str | None:
    """What the text is, if it is no table. To cut it into cells would make other numbers of its numbers."""
    start = "".join(head[:20])[:4096]
    if document := next((name for name, pattern in _DOCUMENTS.items() if re.match(pattern, start)), None):
        return document
    lines = [line[:200] for line in head if line.strip() and not is_comment([line])]
    numeric = [line for line in lines if re.search(r"\d", line)]
    if 2 * sum(bool(_LABELLED_VALUE.search(line)) for line in numeric) <= len(numeric):
        return None
    # A table may have such text in a column of remarks, and then has a header above it.
    has_header = not _LABELLED_VALUE.search(lines[0]) and len(re.findall(r"[,;|\t]", lines[0])) > 1
    return None if has_header else "text with a label before each value"
