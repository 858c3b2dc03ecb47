"""CSV, TSV and other delimited text."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from pathlib import Path

import pyarrow as pa
from pydantic import field_validator

from topostream import InputError, Recording
from topostream_plugins.sources.files.access import STDIN, streamed, suffix
from topostream_plugins.sources.files.cell_units import split_quantity
from topostream_plugins.sources.files.cells import BLANKS, Kind, kind_of
from topostream_plugins.sources.files.grid import Grid, no_table
from topostream_plugins.sources.files.grid_source import GridSource
from topostream_plugins.sources.files.layout import HEAD_ROWS, Numbered, is_comment
from topostream_plugins.sources.files.limits import MAX_LINE_LENGTH, MIB, batch_rows, check_columns
from topostream_plugins.sources.files.text import detect_encoding, line_blocks

_SEPARATORS = "\t;|, "
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_LEAST_LINES = 200
_JUDGED_CHARACTERS = 2000
_GUESSED = "The file is not plain UTF-8, and was read as {}. If names look wrong, give --set csv.encoding=NAME."


class Csv(GridSource):
    """CSV, TSV and other delimited text, compressed or not."""

    name = "csv"
    title = "delimited text"
    preference = -20
    # Instruments often give their text exports the extension of a workbook.
    suffixes = (".csv", ".tsv", ".txt", ".tab", ".dat", ".asc", ".prn", ".log", ".xls")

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
            lines = _first_lines(blocks, self.skip_rows)
            notes = [_GUESSED.format(encoding)] if guessed else []
            expected = content.size and len(lines) * content.size // content.count
            yield self._table(lines, blocks, expected, notes)

    def _table(self, lines: list[str], blocks: Iterator[str], expected: int | None, notes: list[str]) -> Recording:
        """``blocks`` follow the first ``lines``, and ``expected`` estimates how many lines there are in all."""
        head = lines[:HEAD_ROWS]
        separator = self.separator or _detect_separator(head)
        width = max((_count_cells(line, separator) for line in head), default=0)
        starts = [row for _, row in _split([line[:_JUDGED_CHARACTERS] for line in head], separator, first=1)]
        if self.runs_across(starts, width, expected or (len(lines) if len(lines) < _LEAST_LINES else None)):
            rows = (row for part in chain([lines], map(_lines, blocks)) for _, row in _split(part, separator, 1))
            return self.table_across(rows, width, notes, comma_separated=separator == ",")
        check_columns(width)
        numbered = list(_split(head, separator, first=1))
        if not (grid := self.find_grid([row for _, row in numbered], notes, comma_separated=separator == ",")):
            return no_table()
        skipped = numbered[grid.layout.start - 1][0] if grid.layout.start else 0
        body = _tall(chain(["".join(lines[skipped:])], blocks))
        batches = _batches(body, separator, grid, first=self.skip_rows + skipped + 1)
        return grid.recording(batches, expected and expected - skipped)


def _count_cells(line: str, separator: str) -> int:
    return len(line.split()) if separator == " " else line.strip().count(separator) + 1


def _lines(text: str) -> list[str]:
    """Split at newlines alone, where `str.splitlines` would also split at form feeds and the like."""
    return io.StringIO(text, newline="\n").readlines()


def _first_lines(blocks: Iterator[str], skip: int) -> list[str]:
    lines: list[str] = []
    size = 0
    for block in blocks:
        new = _lines(block)
        lines += new[skip:]
        size += sum(map(len, new[skip:]))
        skip = max(0, skip - len(new))
        if len(lines) >= _LEAST_LINES or size > 2 * MAX_LINE_LENGTH:
            break
    start = "".join(lines[:20])[:4096]
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", start)) > 2 + len(start) / 20:
        raise InputError("It is not text. Give it the extension of its format, or give --set csv.encoding=NAME.")
    return lines


def _split(lines: list[str], separator: str, first: int) -> Iterator[Numbered]:
    """The rows, each with the number of its last line."""
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    done = 0
    while done < len(lines):
        reader = csv.reader(islice(lines, done, None), delimiter=separator, skipinitialspace=True, strict=True)
        offset = done
        try:
            for row in reader:
                done = offset + reader.line_num
                yield first + done - 1, row
        except csv.Error:
            # A quote that never closes must not swallow the rows after it.
            yield first + done, [cell.strip().strip('"') for cell in lines[done].split(separator)]
            done += 1


def _detect_separator(head: list[str]) -> str:
    """The one that makes numbers and times of most of the text."""
    if head and (stated := re.fullmatch(r'"?sep=(.)"?\s*', head[0])):
        return stated[1]
    lines = [line[:_JUDGED_CHARACTERS] for line in head if re.search(r"\d", line) and not is_comment([line])]
    # Lines of one column with a decimal comma look like two columns, but for their header.
    if head and not re.search("[,\\d]", head[0]) and all(re.fullmatch(r"-?\d+,\d+\s*", line) for line in head[1:]):
        return ";"

    def merit(separator: str) -> tuple[int, bool]:
        rows = [row for _, row in _split(lines[-30:], separator, 0)]
        numbers = [cell for row in rows for cell in row if kind_of(split_quantity(cell)[0]) is Kind.NUMBER]
        return sum(char.isdigit() for cell in numbers for char in cell), any(len(row) > 1 for row in rows)

    merits = {separator: merit(separator) for separator in _SEPARATORS}
    most = max(digits for digits, _ in merits.values())
    # A space or comma finds a few more numbers by cutting dates and remarks apart; that is no reason to prefer it.
    for separator, (digits, splits) in merits.items():
        if (
            splits
            and digits
            and (digits >= most / 2 or (separator in "\t;|" and separator in head[0] and "," not in head[0]))
        ):
            return separator
    return ","


def _tall(blocks: Iterator[str]) -> Iterator[str]:
    """Joins the blocks of a wide table, where a few rows fill one and each column has its overhead."""
    for block in blocks:
        while MIB // 2 < len(block) < 4 * MIB and block.count("\n") < 256 and (more := next(blocks, "")):
            block += more
        yield block


def _batches(blocks: Iterator[str], separator: str, grid: Grid, first: int) -> Iterator[pa.RecordBatch]:
    """Arrow's parser takes the tidy blocks, and those that it refuses are read cell by cell."""
    from pyarrow import csv as arrow_csv

    names = [str(k) for k in range(len(grid.schema))]
    parse = partial(
        arrow_csv.read_csv,
        read_options=arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=16 * MAX_LINE_LENGTH),
        parse_options=arrow_csv.ParseOptions(delimiter=separator),
        convert_options=arrow_csv.ConvertOptions(
            column_types=dict(zip(names, grid.schema.types, strict=True)),
            null_values=BLANKS,
            strings_can_be_null=True,
            decimal_point=grid.mark,
        ),
    )
    for block in blocks:
        n_lines = block.count("\n")
        try:
            table = parse(pa.py_buffer(block.encode()))
        except pa.ArrowInvalid:
            table = None
        if table is not None and not ("#" in block and re.search(r"^#", block, re.M)) and not _swallows(block, table):
            yield from (pa.record_batch(batch.columns, grid.schema) for batch in table.to_batches())
        else:
            rows = _whole_rows(block, separator, grid, first)
            while part := list(islice(rows, batch_rows(len(names)) // 4)):
                yield grid.convert(part)
        first += n_lines


def _swallows(block: str, table: pa.Table) -> bool:
    """Whether a stray quote may have made one cell of many lines."""
    return '"' in block and table.num_rows < block.count("\n")


def _whole_rows(block: str, separator: str, grid: Grid, first: int) -> Iterator[Numbered]:
    lines = _lines(block)
    for line, row in _split(lines, separator, first):
        if line == first + len(lines) - 1 and not block.endswith("\n") and 1 < len(row) < len(grid.schema):
            grid.report("Skipped the last row, which is cut short", line, lines[-1])
        else:
            yield line, row
