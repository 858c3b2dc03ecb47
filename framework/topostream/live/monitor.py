"""One live stream: rows go in on any thread, and updates are made beside them."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import pyarrow as pa

from topostream.core.arrays import State
from topostream.core.topology import Topology
from topostream.live.engine import LiveEngine
from topostream.live.tracker import Tracker
from topostream.plugin_api.settings import Settings
from topostream.timestamps.span import Span

USUAL_SECONDS = 10
MIN_USUAL_ROWS = 200
MAX_NOTES = 10
FIRST_GRAPH_ROWS = 4096

Listener = Callable[[Topology], object]


def rows_between_updates(every: Span | None, rate: float | None) -> int:
    return every.rows(rate) if every else max(round(USUAL_SECONDS * (rate or 0)), MIN_USUAL_ROWS)


class Monitor:
    """A solve holds no lock that `take` needs. ``listeners`` hear of each update in order, and must be quick."""

    def __init__(self, settings: Settings, *, every: Span | None = None, name: str | None = None) -> None:
        self.name = name
        self.engine = LiveEngine(settings)
        self.tracker = Tracker(settings.alpha)
        self.listeners: list[Listener] = []
        self.notes: dict[str, Sequence[str]] = {}
        """Remarks by their origin, such as the source. The last of each are added to the warnings."""
        self.latest = replace(self.engine.topology(), stream=name)
        self.updates = 0
        self.update_seconds = 0.0
        self._busy: tuple[float, float | None] = (0.0, None)
        self._attempted = 0
        self._early_state: State | None = None
        self._every = every
        self._covered: int | None = 0
        self._engine_lock = threading.Lock()
        self._update_lock = threading.Lock()

    def take(self, batch: pa.RecordBatch) -> None:
        with self._engine_lock:
            before, spent, started = self.engine.samples, self._busy[0], time.monotonic()
            self._busy = spent, started
            try:
                self.engine.update(batch)
            finally:
                self._busy = spent + time.monotonic() - started, None
            # Rows may come far faster than solves, and a change can only be told against a sound first graph.
            if before < FIRST_GRAPH_ROWS <= self.engine.samples and self._attempted < FIRST_GRAPH_ROWS // 2:
                self._early_state = self.engine.state()

    @property
    def busy_seconds(self) -> float:
        """The time spent on taking rows, the batch in hand included."""
        spent, started = self._busy
        return spent if started is None else spent + time.monotonic() - started

    @property
    def due(self) -> bool:
        with self._engine_lock:
            rate, fresh = self.engine.rate, self.engine.samples - self._attempted
        every = None if self._every and self._every.timed and rate is None else self._every
        return fresh >= rows_between_updates(every, rate)

    def update(self, *, settle: bool = False) -> Topology:
        """A topology that covers every row taken before the call.

        With ``settle``, a stream that has forgotten nothing gives what `learn` would, without the steadying votes.
        """
        wanted = self.engine.samples
        with self._update_lock:
            while self._covered is None or self._covered < wanted:
                topology = self._track()
                self._publish(self._settled() or topology if settle else topology)
                for listener in list(self.listeners):
                    listener(self.latest)
            if settle:
                self._publish(self._settled() or self.latest)
            return self.latest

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
            if (state := self._early_state) is None:
                self._attempted, state = self.engine.samples, self.engine.state()
            self._early_state = None
        topology = self.tracker.update(self.engine.moment(state))
        with self._engine_lock:
            self.engine.forget_before(self.tracker.since)
        self._covered, self.update_seconds = topology.samples, time.monotonic() - started
        return self._labelled(topology)

    def _settled(self) -> Topology | None:
        settled = self.tracker.settled()
        return settled and self._labelled(settled)

    def _publish(self, topology: Topology) -> None:
        self.updates += topology != self.latest
        self.latest = topology

    def _labelled(self, topology: Topology) -> Topology:
        notes = (note for notes in list(self.notes.values()) for note in notes[-MAX_NOTES:])
        return replace(topology, stream=self.name, warnings=(*notes, *topology.warnings))
