"""Delimited text: finds its separator, and reads tidy blocks of it with Arrow and the others cell by cell."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

import pyarrow as pa

from topostream import Recording
from topostream_plugins.sources.files.limits import MAX_LINE_LENGTH, MIB, batch_rows, check_columns
from topostream_plugins.sources.files.tabular import TabularSource
from topostream_plugins.sources.files.tabular.cells import BLANKS, CellKind, kind_of
from topostream_plugins.sources.files.tabular.layout import HEAD_ROWS, Numbered, is_comment
from topostream_plugins.sources.files.tabular.table import CellTable, no_table
from topostream_plugins.sources.files.tabular.units import split_quantity
from topostream_plugins.sources.files.text.lines import MIN_LINES, split_lines

_SEPARATORS = "\t;|, "
_JUDGED_CHARACTERS = 2000


def read_delimited(
    source: TabularSource,
    separator: str | None,
    lines: list[str],
    blocks: Iterator[str],
    expected: int | None,
    notes: list[str],
) -> Recording:
    """``blocks`` follow the first ``lines``, and ``expected`` estimates how many lines there are in all."""
    head = lines[:HEAD_ROWS]
    separator = separator or _detect_separator(head)
    width = max((_count_cells(line, separator) for line in head), default=0)
    starts = [row for _, row in split_cells([line[:_JUDGED_CHARACTERS] for line in head], separator, first=1)]
    if source.runs_across(starts, width, expected or (len(lines) if len(lines) < MIN_LINES else None)):
        rows = (row for part in chain([lines], map(split_lines, blocks)) for _, row in split_cells(part, separator, 1))
        return source.table_across(rows, width, notes, comma_separated=separator == ",")
    check_columns(width)
    numbered = list(split_cells(head, separator, first=1))
    if not (cells := source.find_table([row for _, row in numbered], notes, comma_separated=separator == ",")):
        return no_table()
    skipped = numbered[cells.layout.start - 1][0] if cells.layout.start else 0
    body = _tall(chain(["".join(lines[skipped:])], blocks))
    batches = _batches(body, separator, cells, first=source.skip_rows + skipped + 1)
    return cells.recording(batches, expected and expected - skipped)


def _count_cells(line: str, separator: str) -> int:
    return len(line.split()) if separator == " " else line.strip().count(separator) + 1


def split_cells(lines: list[str], separator: str, first: int) -> Iterator[Numbered]:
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

    # Where most values are empty, the longest lines are those that have some.
    judged = lines[-20:] + sorted(lines[len(lines) // 2 : -20], key=len)[-10:]

    def merit(separator: str, kind: CellKind) -> tuple[int, bool]:
        rows = [row for _, row in split_cells(judged, separator, 0)]
        numbers = [cell for row in rows for cell in row if kind_of(split_quantity(cell)[0]) is kind]
        return sum(char.isdigit() for cell in numbers for char in cell), any(len(row) > 1 for row in rows)

    merits = {separator: merit(separator, CellKind.NUMBER) for separator in _SEPARATORS}
    if not any(digits for separator, (digits, _) in merits.items() if separator != " "):
        by_times = {separator: merit(separator, CellKind.STAMP) for separator in _SEPARATORS[:-1]}
        merits = by_times if any(digits and splits for digits, splits in by_times.values()) else merits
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


def _batches(blocks: Iterator[str], separator: str, cells: CellTable, first: int) -> Iterator[pa.RecordBatch]:
    """Arrow's parser takes the tidy blocks, and those that it refuses are read cell by cell."""
    from pyarrow import csv as arrow_csv

    names = [str(k) for k in range(len(cells.schema))]
    parse = partial(
        arrow_csv.read_csv,
        read_options=arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=16 * MAX_LINE_LENGTH),
        parse_options=arrow_csv.ParseOptions(delimiter=separator),
        convert_options=arrow_csv.ConvertOptions(
            column_types=dict(zip(names, cells.schema.types, strict=True)),
            null_values=BLANKS,
            strings_can_be_null=True,
            decimal_point=cells.mark or ".",
        ),
    )
    for block in blocks:
        n_lines = block.count("\n")
        try:
            table = parse(pa.py_buffer(block.encode()))
        except pa.ArrowInvalid:
            table = None
        if table is not None and not ("#" in block and re.search(r"^#", block, re.M)) and not _swallows(block, table):
            yield from (pa.record_batch(batch.columns, cells.schema) for batch in table.to_batches())
        else:
            rows = _whole_rows(block, separator, cells, first)
            while part := list(islice(rows, batch_rows(len(names)) // 4)):
                yield cells.convert(part)
        first += n_lines


def _swallows(block: str, table: pa.Table) -> bool:
    """Whether a stray quote may have made one cell of many lines."""
    return '"' in block and table.num_rows < block.count("\n")


def _whole_rows(block: str, separator: str, cells: CellTable, first: int) -> Iterator[Numbered]:
    lines = split_lines(block)
    for line, row in split_cells(lines, separator, first):
        if line == first + len(lines) - 1 and not block.endswith("\n") and 1 < len(row) < len(cells.schema):
            cells.report("Skipped the last row, which is cut short", line, lines[-1])
        else:
            yield line, row
