"""Plays batches through a monitor in this process."""

from collections.abc import Iterable

import pyarrow as pa

from topostream.live.monitor import Monitor
from topostream.live.updater import Updater


def play_in_step(batches: Iterable[pa.RecordBatch], monitor: Monitor) -> None:
    """Rows wait for each update, so none is skipped and the same rows always give the same updates."""
    for batch in batches:
        if monitor.due:
            monitor.update()
        monitor.take(batch)
    monitor.update(settle=True)


def play_beside(batches: Iterable[pa.RecordBatch], monitor: Monitor) -> None:
    """Rows never wait, as on a server."""
    failures: list[BaseException] = []
    updater = Updater(monitor, lambda error: failures.append(error) if error else None, on_pause=False)
    try:
        for batch in batches:
            if failures:
                raise failures[0]
            monitor.take(batch)
            updater.rows_arrived()
    finally:
        updater.stop()
    monitor.update(settle=True)
