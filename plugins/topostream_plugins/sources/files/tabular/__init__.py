"""What text files and workbooks share: their options, and the way from rows of cells to a table."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from pydantic import Field

from topostream import Recording
from topostream_plugins.sources.files.base import FileSource
from topostream_plugins.sources.files.limits import batch_rows
from topostream_plugins.sources.files.matrices.variables import Samples
from topostream_plugins.sources.files.tabular import transposing
from topostream_plugins.sources.files.tabular.cells import CellKind, Mark, detect_mark
from topostream_plugins.sources.files.tabular.layout import Numbered, Row, find_layout
from topostream_plugins.sources.files.tabular.table import CellTable, no_table
from topostream_plugins.sources.files.tabular.units import find_units, without_units


class TabularSource(FileSource):
    """A format of rows and cells, laid out as its writer pleased."""

    decimal: Mark | None = None
    """The decimal mark of numbers written as text. Default: detected."""
    header_rows: int | None = Field(None, ge=0)
    """How many rows above the data name the columns. Default: detected."""
    skip_rows: int = Field(0, ge=0)
    """Rows to ignore at the top, where titles are too many or look like data."""
    missing: float | None = None
    """A number that stands for a missing value, such as -9999."""
    samples: Samples | None = None
    """Whether each row is a sample, or each column. Default: rows, unless the times or the shape say otherwise."""

    def find_table(self, head: Sequence[Row], notes: list[str], *, comma_separated: bool = False) -> CellTable | None:
        """The table that starts in ``head``, if there is one. It adds to ``notes`` as it is read."""
        if units := find_units(head):
            head = [without_units(row, units) for row in head]
        if not (layout := find_layout(head, self.header_rows)):
            return None
        columns = zip(*layout.sample, strict=True)
        numeric = (cells for cells, kind in zip(columns, layout.kinds, strict=True) if kind is CellKind.NUMBER)
        mark = self.decimal or detect_mark(numeric, comma_separated=comma_separated, option=f"{self.name}.decimal")
        table = CellTable(layout, mark, self.missing, units, notes)
        table.comma_separated = comma_separated
        return table

    def runs_across(self, head: Sequence[Row], width: int, height: int | None) -> bool:
        return self.samples == "columns" if self.samples else transposing.runs_across(head, width, height)

    def table_across(
        self, rows: Iterable[Row], width: int, notes: list[str], *, comma_separated: bool = False
    ) -> Recording:
        """The table that has each of ``rows`` as a channel."""
        if not self.samples:
            notes.append(f"Read as one row a channel. If that is wrong, give --set {self.name}.samples=rows.")
        columns = enumerate(transposing.transposed(rows, notes), start=1)
        head = list(islice(columns, 200))
        if table := self.find_table([column for _, column in head], notes, comma_separated=comma_separated):
            table.row_word = "column"
        return table_of(table, chain(head, columns), width)


def table_of(table: CellTable | None, rows: Iterator[Numbered], count: int) -> Recording:
    """``rows``, of which there are about ``count``, start with those in which ``table`` was found."""
    if table is None:
        return no_table()
    body = islice(rows, table.layout.start, None)
    parts = iter(lambda: list(islice(body, batch_rows(len(table.schema)) // 4)), [])
    return table.recording(map(table.convert, parts), max(1, count - table.layout.start))
