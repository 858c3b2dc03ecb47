"""A progress bar on standard error. It shows only on a terminal."""

from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

import pyarrow as pa
from rich.console import Console
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar

from topostream.plugin_api.problems import Progress
from topostream.plugin_api.stages import Recording


@contextmanager
def progress(recording: Recording, doing: str) -> Iterator[Recording]:
    """``recording``, with a bar that follows its rows."""
    with progress_of_learning(recording, doing, then=doing) as (followed, _):
        yield followed


@contextmanager
def progress_of_learning(
    recording: Recording, doing: str, *, then: str = "Solving"
) -> Iterator[tuple[Recording, Progress]]:
    """``recording`` with a bar that follows its rows, and the callback by which the solve moves that bar on."""
    console = Console(stderr=True)
    description, rows_read = TextColumn("{task.description}", markup=False), TextColumn("{task.fields[rows]:,} rows")
    columns = description, BarColumn(), rows_read, TimeElapsedColumn()
    bar = Bar(*columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal)
    task = bar.add_task(doing, total=recording.rows, rows=0)

    def counted() -> Generator[pa.RecordBatch, None, None]:
        nonlocal task
        rows = 0
        for batch in recording:
            yield batch
            rows += batch.num_rows
            bar.update(task, completed=rows, rows=rows)
        bar.remove_task(task)
        task = bar.add_task(then, total=None, rows=rows)

    def solving(activity: str, share: float) -> None:
        bar.update(task, description=f"{then}: {activity}", total=1, completed=share)

    with bar, closing(counted()) as batches:
        yield replace(recording, batches=batches), solving
