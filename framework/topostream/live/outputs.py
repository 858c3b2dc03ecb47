"""Hands updates to sinks, each on its own thread, so that a slow or broken one holds up nothing else."""

import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from topostream.core.topology import Topology
from topostream.plugin_api.registry import Options, installed
from topostream.plugin_api.stages import Sink

ROOM = 4
ROOM_FOR_CHANGES = 1000

logger = logging.getLogger("topostream")


class Mailbox:
    """A bounded queue of updates for one reader. When it is full, updates without changes give way."""

    def __init__(self) -> None:
        self._waiting: list[Topology] = []
        self._condition = threading.Condition()
        self._closed = self._reading = False

    def put(self, topology: Topology) -> None:
        with self._condition:
            if len(self._waiting) >= ROOM:
                kept = [replace(old, spectrum=None, warm_start=None) for old in self._waiting if old.changes]
                if len(kept) >= ROOM_FOR_CHANGES:
                    logger.error("A receiver is %d changes behind; it loses the oldest.", len(kept))
                    del kept[0]
                self._waiting = kept
            self._waiting.append(topology)
            self._condition.notify_all()

    def close(self) -> None:
        """The reader stops once it has had what is waiting."""
        with self._condition:
            self._closed = True
            self._condition.notify_all()

    def wait_until_read(self, timeout: float | None = None) -> bool:
        with self._condition:
            return self._condition.wait_for(lambda: not (self._waiting or self._reading), timeout)

    def __iter__(self) -> Iterator[Topology]:
        while True:
            with self._condition:
                self._reading = False
                self._condition.notify_all()
                self._condition.wait_for(lambda: self._waiting or self._closed)
                if not self._waiting:
                    return
                topology, self._reading = self._waiting.pop(0), True
            yield topology


Report = Callable[[str, BaseException | None], None]
"""Told how each write went, with a label for the sink. Targets are kept out of it: a URL may hold a secret."""


class Outputs:
    def __init__(self, targets: Iterable[str], options: Options, report: Report) -> None:
        sinks = [(installed().sink_for(target, options), target) for target in targets]
        self._mailboxes = [Mailbox() for _ in sinks]
        for number, (mailbox, (sink, target)) in enumerate(zip(self._mailboxes, sinks, strict=True), start=1):
            arguments = (mailbox, sink, target, f"output {number} ({sink.name})", report)
            threading.Thread(target=_deliver, args=arguments, name="topostream-sink", daemon=True).start()

    def send(self, topology: Topology) -> None:
        for mailbox in self._mailboxes:
            mailbox.put(topology)

    def flush(self, timeout: float | None = None) -> bool:
        """Whether every sink has had every update; each gets ``timeout`` seconds."""
        delivered = [mailbox.wait_until_read(timeout) for mailbox in self._mailboxes]
        return all(delivered)

    def close(self) -> None:
        for mailbox in self._mailboxes:
            mailbox.close()


def _deliver(mailbox: Mailbox, sink: Sink, target: str, label: str, report: Report) -> None:
    for topology in mailbox:
        try:
            sink.write(topology, target)
        except (Exception, SystemExit) as error:
            report(label, error)
        else:
            report(label, None)
