"""A progress bar on standard error."""

from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

import pyarrow as pa
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from topostream.plugin_api.stages import Recording


@contextmanager
def progress(recording: Recording, doing: str, *, then: str = "") -> Iterator[Recording]:
    """``recording``, with a bar that follows its rows and pulses ``then``. It shows only on a terminal."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), TextColumn("{task.completed:,} rows"), TimeElapsedColumn()
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal)

    def counted() -> Generator[pa.RecordBatch, None, None]:
        task, rows = bar.add_task(doing, total=recording.rows), 0
        for batch in recording:
            yield batch
            bar.update(task, completed=(rows := rows + batch.num_rows))
        if then:
            bar.remove_task(task)
            bar.add_task(then, total=None, completed=rows)

    with bar, closing(counted()) as batches:
        yield replace(recording, batches=batches)
