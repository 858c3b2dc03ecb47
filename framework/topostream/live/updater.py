"""Makes a monitor's updates on a thread of its own. When solves are slower than rows, updates are skipped."""

import os
import threading
import time
from collections.abc import Callable

from topostream.live.monitor import Monitor

PAUSE_SECONDS = 1.0
CATCHING_UP_SHARE = 0.25
REST_PER_SOLVE = 3
LONGEST_REST_SECONDS = 10.0
LONGEST_WAIT_FOR_A_CORE = 20.0
"""After that a solve starts anyway, so that a resolver that hangs cannot hold up other streams."""

_cores = threading.Semaphore(max((os.cpu_count() or 1) - 1, 1))


class Updater:
    """``report`` is told how each update went. With ``on_pause``, rows that stop coming get an update too."""

    def __init__(self, monitor: Monitor, report: Callable[[BaseException | None], None], *, on_pause: bool) -> None:
        self._monitor, self._report, self._on_pause = monitor, report, on_pause
        self._wake = threading.Event()
        self._stopped = False
        self._rest_until = 0.0
        self._last_rows_at: float | None = None
        threading.Thread(target=self._run, name="topostream-updates", daemon=True).start()

    def rows_arrived(self) -> None:
        first, self._last_rows_at = self._last_rows_at is None, time.monotonic()
        if first or (self._last_rows_at >= self._rest_until and self._monitor.due):
            self._wake.set()

    def stop(self) -> None:
        """Start no more updates."""
        self._stopped = True
        self._wake.set()

    def _run(self) -> None:
        while not self._stopped:
            self._wake.wait(None if self._last_rows_at is None else PAUSE_SECONDS / 4)
            self._wake.clear()
            last = self._last_rows_at
            paused = self._on_pause and last is not None and time.monotonic() - last >= PAUSE_SECONDS
            if paused:
                self._last_rows_at = None
            if paused or (time.monotonic() >= self._rest_until and self._monitor.due):
                started, busy = time.monotonic(), self._monitor.busy_seconds
                self._update(settle=paused)
                took, busy = time.monotonic() - started, self._monitor.busy_seconds - busy
                # Python's threads share one interpreter, so solves would slow a producer that is catching up.
                if busy > CATCHING_UP_SHARE * took:
                    self._rest_until = time.monotonic() + min(REST_PER_SOLVE * took, LONGEST_REST_SECONDS)

    def _update(self, *, settle: bool) -> None:
        has_core = _cores.acquire(timeout=LONGEST_WAIT_FOR_A_CORE)
        try:
            if not self._stopped:
                self._monitor.update(settle=settle)
                self._report(None)
        except (Exception, SystemExit) as error:
            self._report(error)
        finally:
            if has_core:
                _cores.release()
