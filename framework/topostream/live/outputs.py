"""Hands updates to sinks, each on its own thread, so that a slow or broken one holds up nothing else."""

import logging
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from topostream.core.errors import InputError
from topostream.core.topology import Topology
from topostream.plugin_api.registry import Options, installed
from topostream.plugin_api.stages import Sink

ROOM = 4
ROOM_FOR_CHANGES = 1000
FIRST_RETRY_SECONDS = 1.0
LAST_RETRY_SECONDS = 60.0

Receipt = Callable[[], object]
"""Called once an update needs no more keeping."""
Report = Callable[[str, BaseException | None], None]
"""Told how each write went, with a label for the sink. Targets are kept out of it: a URL may hold a secret."""

logger = logging.getLogger("topostream")


class Mailbox:
    """A bounded queue of updates for one reader. When it is full, updates without changes give way."""

    def __init__(self) -> None:
        self._waiting: list[tuple[Topology, Receipt | None]] = []
        self._condition = threading.Condition()
        self._closed = self._reading = self._stuck = False

    def put(self, topology: Topology, receipt: Receipt | None = None) -> None:
        """Queue an update. ``receipt`` is called when the reader comes back for the next."""
        with self._condition:
            if len(self._waiting) >= ROOM:
                self._waiting = [(_lightened(old), done) for old, done in self._waiting if old.changes]
                if len(self._waiting) >= ROOM_FOR_CHANGES:
                    logger.error("A receiver is %d changes behind; it loses the oldest.", len(self._waiting))
                    if lost := self._waiting.pop(0)[1]:
                        lost()
            self._waiting.append((topology, receipt))
            self._condition.notify_all()

    def close(self) -> None:
        """Let the reader stop once it has had what is waiting."""
        with self._condition:
            self._closed = True
            self._condition.notify_all()

    def back_off(self, seconds: float) -> bool:
        """Pause a reader that is stuck on its update. It returns False, at once, if the mailbox is closed."""
        with self._condition:
            self._stuck = True
            self._condition.notify_all()
            return not self._condition.wait_for(lambda: self._closed, seconds)

    def wait_until_read(self, timeout: float | None = None) -> bool:
        """Whether the reader has had everything. One that is stuck is not waited for."""
        with self._condition:
            self._condition.wait_for(lambda: self._stuck or not (self._waiting or self._reading), timeout)
            return not (self._waiting or self._reading)

    def __iter__(self) -> Iterator[Topology]:
        while True:
            with self._condition:
                self._reading = self._stuck = False
                self._condition.notify_all()
                self._condition.wait_for(lambda: self._waiting or self._closed)
                if not self._waiting:
                    return
                (topology, receipt), self._reading = self._waiting.pop(0), True
            yield topology
            if receipt:
                receipt()


class Outputs:
    """The sinks of one stream. Each gets the updates in order, and one with changes is retried until it is taken.

    A sink's error may have a ``retry_after``: the seconds to wait at least, or infinity if retrying is of no use.
    A write of changes that takes over ``slow_seconds`` is reported as failing meanwhile.
    """

    def __init__(
        self, targets: Iterable[str], options: Options, report: Report, slow_seconds: float | None = None
    ) -> None:
        sinks = {target: installed().sink_for(target, options) for target in targets}
        self._mailboxes = {target: Mailbox() for target in sinks}
        for number, (target, sink) in enumerate(sinks.items(), start=1):
            courier = _Courier(sink, target, f"output {number} ({sink.name})", report, slow_seconds)
            arguments = (self._mailboxes[target],)
            threading.Thread(target=courier.run, args=arguments, name="topostream-sink", daemon=True).start()

    def send(self, topology: Topology, receipts: Mapping[str, Receipt] | None = None) -> None:
        """Queue an update for every target. ``receipts`` are by target."""
        for target in self._mailboxes:
            self.send_to(target, topology, (receipts or {}).get(target))

    def send_to(self, target: str, topology: Topology, receipt: Receipt | None) -> None:
        self._mailboxes[target].put(topology, receipt)

    def flush(self, timeout: float | None = None) -> bool:
        """Whether every sink has had every update. Each gets ``timeout`` seconds, unless it is failing."""
        delivered = [mailbox.wait_until_read(timeout) for mailbox in self._mailboxes.values()]
        return all(delivered)

    def close(self) -> None:
        for mailbox in self._mailboxes.values():
            mailbox.close()


class _Courier:
    """Writes one mailbox's updates to its sink."""

    def __init__(self, sink: Sink, target: str, label: str, report: Report, slow_seconds: float | None) -> None:
        self._sink, self._target, self._label, self._report = sink, target, label, report
        self._slow_seconds = slow_seconds
        self._refuses_changes = False

    def run(self, mailbox: Mailbox) -> None:
        for topology in mailbox:
            delay = FIRST_RETRY_SECONDS
            while (error := self._write(topology)) and topology.changes:
                if (asked := getattr(error, "retry_after", None) or 0.0) == math.inf:
                    break
                if not mailbox.back_off(max(delay, asked)):
                    return
                delay = min(2 * delay, LAST_RETRY_SECONDS)

    def _write(self, topology: Topology) -> BaseException | None:
        try:
            with self._reporting_delay(self._slow_seconds if topology.changes else None):
                self._sink.write(topology, self._target)
        except (Exception, SystemExit) as error:
            self._refuses_changes |= bool(topology.changes)
            self._report(self._label, error)
            return error
        # A webhook has nothing to send for an update without changes, so that shows no recovery.
        self._refuses_changes &= not topology.changes
        if not self._refuses_changes:
            self._report(self._label, None)
        return None

    @contextmanager
    def _reporting_delay(self, seconds: float | None) -> Iterator[None]:
        if seconds is None or self._refuses_changes:
            yield
            return
        error = InputError(f"It has not taken a change for {seconds:g} s; the change is kept.")
        timer = threading.Timer(seconds, self._report, (self._label, error))
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()


def _lightened(topology: Topology) -> Topology:
    if topology.spectrum is None and topology.warm_start is None:
        return topology
    return replace(topology, spectrum=None, warm_start=None)
