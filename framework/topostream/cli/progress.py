"""A progress bar on standard error."""

from collections.abc import Iterable, Iterator

import pyarrow as pa
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn


def with_progress(batches: Iterable[pa.RecordBatch], rows: int | None, doing: str) -> Iterator[pa.RecordBatch]:
    """Pass ``batches`` on, counting up to about ``rows``. The bar shows only on a terminal, and is wiped at the end."""
    console = Console(stderr=True)
    columns = TextColumn(doing), BarColumn(), TextColumn("{task.completed:,.0f} rows"), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(doing, total=rows)
        for batch in batches:
            yield batch
            progress.advance(task, batch.num_rows)
