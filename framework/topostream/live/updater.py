"""Makes a monitor's updates on a thread of its own. When solves are slower than rows, updates are skipped."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from topostream.live.monitor import Monitor

TICK_SECONDS = 0.1
PAUSE_SECONDS = 1.0
CATCHING_UP_SHARE = 0.25
REST_PER_SOLVE = 3
REST_SECONDS = 5.0
MAX_TURN_SECONDS = 30.0
"""After that the next solve starts anyway, so that a resolver that hangs cannot hold up other streams."""

_cores = threading.Semaphore(max((os.cpu_count() or 1) - 1, 1))


class Updater:
    """``report`` is told how each update went. With ``on_pause``, rows that stop coming get an update too."""

    def __init__(self, monitor: Monitor, report: Callable[[BaseException | None], None], *, on_pause: bool) -> None:
        self._monitor, self._report, self._on_pause = monitor, report, on_pause
        self._wake = threading.Event()
        self._stopped = False
        self._last_rows_at = 0.0
        self._summing: threading.Thread | None = None
        monitor.engine.leaves_frames = True
        threading.Thread(target=self._run, name="topostream-updates", daemon=True).start()

    def rows_arrived(self) -> None:
        self._last_rows_at = time.monotonic()
        self._wake.set()
        # On a thread of its own, since a solve may take longer than a frame can wait.
        if self._monitor.engine.frame_is_due and not (self._summing and self._summing.is_alive()):
            self._summing = threading.Thread(target=self._sum_frame, name="topostream-frame", daemon=True)
            self._summing.start()

    def stop(self) -> None:
        """Start no more updates."""
        self._stopped = True
        self._wake.set()

    def _run(self) -> None:
        rest_until = time.monotonic() + REST_SECONDS
        while not self._stopped and self._wake.wait():
            busy = self._monitor.busy_seconds
            time.sleep(TICK_SECONDS)
            now = time.monotonic()
            # Python's threads share one interpreter, so solves would slow a producer that is catching up.
            giving_way = now < rest_until and self._monitor.busy_seconds - busy > CATCHING_UP_SHARE * TICK_SECONDS
            if paused := now - self._last_rows_at >= PAUSE_SECONDS:
                self._wake.clear()
            if (paused and self._on_pause) or (not giving_way and self._monitor.due):
                self._update(settle=paused and self._on_pause)
                rest_until = time.monotonic() + max(REST_SECONDS, REST_PER_SOLVE * (time.monotonic() - now))

    def _sum_frame(self) -> None:
        try:
            self._monitor.sum_frame()
        except (Exception, SystemExit) as error:
            self._report(error)

    def _update(self, *, settle: bool) -> None:
        try:
            with _turn_at_a_core():
                if not self._stopped:
                    self._monitor.update(settle=settle)
                    self._report(None)
        except (Exception, SystemExit) as error:
            self._report(error)


@contextmanager
def _turn_at_a_core() -> Iterator[None]:
    """Streams solve in turn, which bounds their working memory and leaves a core for rows."""
    released = threading.Lock()

    def release() -> None:
        if released.acquire(blocking=False):
            _cores.release()

    _cores.acquire()
    overdue = threading.Timer(MAX_TURN_SECONDS, release)
    overdue.daemon = True
    try:
        overdue.start()
        yield
    finally:
        overdue.cancel()
        release()
