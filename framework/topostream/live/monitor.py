"""One live stream: rows go in on any thread, and updates are made beside them."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import pyarrow as pa

from topostream.arrays import State
from topostream.live.engine import LiveEngine
from topostream.live.tracker import Tracker
from topostream.settings import Settings
from topostream.span import Span
from topostream.topology import Topology

USUAL_SECONDS = 10
FEWEST_USUAL_ROWS = 200
MOST_NOTES = 10

Listener = Callable[[Topology], object]


def rows_between_updates(every: Span | None, rate: float | None) -> int:
    return every.rows(rate) if every else max(round(USUAL_SECONDS * (rate or 0)), FEWEST_USUAL_ROWS)


class Monitor:
    """A solve holds no lock that `take` needs. ``listeners`` hear of each update in order, and must be quick."""

    def __init__(self, settings: Settings, *, every: Span | None = None, name: str | None = None) -> None:
        self.name = name
        self.engine = LiveEngine(settings)
        self.tracker = Tracker(settings.alpha)
        self.listeners: list[Listener] = []
        self.notes: Sequence[str] = ()
        """The source's remarks, the last of which are added to the warnings."""
        self.latest = replace(self.engine.topology(), stream=name)
        self.updates = 0
        self.update_seconds = 0.0
        self.attempted = 0
        """The rows that had been taken when an update last began."""
        self._every = every
        self._covered: int | None = 0
        self._engine_lock = threading.Lock()
        self._update_lock = threading.Lock()

    def take(self, batch: pa.RecordBatch) -> None:
        with self._engine_lock:
            self.engine.update(batch)

    @property
    def due(self) -> bool:
        rate = self.engine.rate
        every = None if self._every and self._every.timed and rate is None else self._every
        return self.engine.samples - self.attempted >= rows_between_updates(every, rate)

    def update(self, *, settle: bool = False) -> Topology:
        """A topology that covers every row taken before the call.

        With ``settle``, a stream that has forgotten nothing gives what `learn` would, without the steadying votes.
        """
        wanted = self.engine.samples
        with self._update_lock:
            fresh = self._covered is None or self._covered < wanted
            topology = self._track() if fresh else self.latest
            if settle and self.tracker.whole:
                topology = self._labelled(self.tracker.whole)
            self.updates += topology != self.latest
            self.latest = topology
            for listener in list(self.listeners) if fresh else ():
                listener(topology)
            return topology

    def engine_state(self) -> State:
        with self._engine_lock:
            return self.engine.state()

    def resume(self, tracker: State, latest: Topology) -> None:
        """Continue from an earlier process, once the engine has."""
        self.tracker.restore(tracker)
        self.engine.forget_before(self.tracker.since)
        self.latest, self._covered = latest, None

    def _track(self) -> Topology:
        started = time.monotonic()
        with self._engine_lock:
            self.attempted, state = self.engine.samples, self.engine.state()
        topology = self.tracker.update(self.engine.moment(state))
        with self._engine_lock:
            self.engine.forget_before(self.tracker.since)
        self._covered, self.update_seconds = topology.samples, time.monotonic() - started
        return self._labelled(topology)

    def _labelled(self, topology: Topology) -> Topology:
        return replace(topology, stream=self.name, warnings=(*self.notes[-MOST_NOTES:], *topology.warnings))
