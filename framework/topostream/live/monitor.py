"""One live stream: rows go in on any thread, and updates are made beside them."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace

import pyarrow as pa

from topostream.core.arrays import State
from topostream.core.errors import InputError
from topostream.core.topology import Change, Event, Topology
from topostream.live.engine import LiveEngine
from topostream.live.lookout import Lookout
from topostream.live.modelling import joined_by_detour
from topostream.live.sudden import SuddenChange, with_changes
from topostream.live.tracker import Tracker
from topostream.network_files import read_network
from topostream.plugin_api.detector import WatchedGrid
from topostream.plugin_api.settings import Settings
from topostream.timestamps.span import Span

USUAL_SECONDS = 10
MIN_USUAL_ROWS = 200
MAX_NOTES = 10
MAX_EVENTS = 100
"""Of the disturbances since the last update, the latest are kept."""
FIRST_GRAPH_ROWS = 4096

Listener = Callable[[Topology], object]


def rows_between_updates(every: Span | None, rate: float | None) -> int:
    """The rows from one solve to the next."""
    return every.rows(rate) if every else max(round(USUAL_SECONDS * (rate or 0)), MIN_USUAL_ROWS)


class Monitor:
    """Takes a stream's rows, and publishes an update after each solve and at once after each sudden change.

    A solve holds no lock that `take` needs. ``listeners`` hear of each update in order, one call at a time, on the
    thread that made it. They must be quick, and must call neither `take` nor `update`.
    """

    def __init__(self, settings: Settings, *, every: Span | None = None, name: str | None = None) -> None:
        self.name = name
        self.engine = LiveEngine(settings)
        self.tracker = Tracker(settings.alpha)
        self.listeners: list[Listener] = []
        self.notes: dict[str, Sequence[str]] = {}
        """Remarks by their origin, such as the source. The last of each are added to the warnings."""
        self.latest = replace(self.engine.topology(), stream=name)
        self.switched: dict[frozenset[str], Change] = {}
        """The last change of each line that has had one. It is replaced, and never changed in place."""
        self.updates = 0
        self.update_seconds = 0.0
        self._lookout = Lookout(self.engine, read_network(settings.model) if settings.model else None)
        self._sudden: list[SuddenChange] = []
        """The detector's changes that have been published, and that the tracker has yet to take over."""
        self._events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self._tracked = self.tracker.state()
        """The tracker's state as of the last published solve; the tracker itself may be in the middle of the next."""
        self._busy: tuple[float, float | None] = (0.0, None)
        self._attempted = 0
        self._early_state: State | None = None
        self._every = every
        self._covered: int | None = 0
        # A thread that needs several of the locks takes them in this order.
        self._update_lock, self._publishing_lock, self._engine_lock = (threading.Lock() for _ in range(3))

    def take(self, batch: pa.RecordBatch) -> None:
        """Take the next rows, and publish any change that the detector finds in them before returning."""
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
        if self._lookout.alerts:
            with self._publishing_lock:
                self._announce()

    def sum_frame(self) -> None:
        """Do the work that `take` has left, if the engine `leaves_frames`. Rows can be taken meanwhile."""
        self.engine.sum_frame_aside(self._engine_lock)

    @property
    def grid(self) -> WatchedGrid | None:
        """The sites, and the operator's model with each bus's node id; None until the first rows have come."""
        return self._lookout.grid

    @property
    def busy_seconds(self) -> float:
        """The time spent on taking rows, the batch in hand included."""
        spent, started = self._busy
        return spent if started is None else spent + time.monotonic() - started

    @property
    def due(self) -> bool:
        """Whether enough rows have come for the next solve."""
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
                self._solve(settle=settle)
            if settle and (settled := self.tracker.settled()):
                with self._publishing_lock:
                    graph = replace(settled, changes=self.latest.changes, events=self.latest.events)
                    self._set_latest(self._as_of_now(graph))
            return self.latest

    def checkpoint(self) -> State:
        """The engine and the detector as of the last `take`, in arrays that later rows leave alone."""
        with self._engine_lock:
            return self.engine.state() | {"lookout": self._lookout.state()}

    def saved(self) -> State:
        """For a listener: the state that goes with the update in hand, which `recover` takes with it."""
        with self._engine_lock:
            lookout = self._lookout.state()
        sudden, switched = [each.state() for each in self._sudden], list(map(asdict, self.switched.values()))
        return self._tracked | {"lookout": lookout, "sudden": sudden, "switched": switched}

    def recover(
        self, checkpoint: State | None, saved: State | None, latest: Topology | None, batches: Iterable[pa.RecordBatch]
    ) -> None:
        """Continue from an earlier process. A change in ``batches`` is published unless ``saved`` covers it.

        Args:
            checkpoint: What `checkpoint` last returned.
            saved: What `saved` returned for the last update, ``latest``.
            latest: That update.
            batches: The rows that were taken after the checkpoint.
        """
        if checkpoint:
            self.engine.restore(checkpoint)
        if saved and latest:
            self._resume(saved, latest)
        if lookouts := [state["lookout"] for state in (saved, checkpoint) if state and "lookout" in state]:
            self._lookout.restore(max(lookouts, key=lambda state: state["watched"]))
        for batch in batches:
            with suppress(InputError):  # It was refused then too, and the crash came before it was taken back.
                self.engine.update(batch)
            self.engine.forget_before(self.tracker.since)
            with self._publishing_lock:
                self._announce()
        self._lookout.begin()
        with self._publishing_lock:
            self._announce()

    def _resume(self, saved: State, latest: Topology) -> None:
        self.tracker.restore(saved)
        self.engine.forget_before(self.tracker.since)
        self._sudden = list(map(SuddenChange.restored, saved.get("sudden", ())))
        self._note([Change(**change) for change in saved.get("switched", ())])
        self.latest, self._covered, self._tracked = latest, None, self.tracker.state()

    def _announce(self) -> None:
        """Publish the detector's changes, each alert's in an update of its own. Events wait for the next update."""
        while self._lookout.alerts:
            with self._engine_lock:
                alert = self._lookout.alerts.popleft()
                sudden = [self._placed(change, alert.samples) for change in alert.changes]
                when = self._lookout.time_of(alert.samples - 1)
            self._events += alert.events
            if sudden:
                self._sudden += sudden
                graph = replace(with_changes(self.latest, sudden, self.tracker.votes), changes=alert.changes, events=())
                self._publish(
                    replace(graph, samples=alert.samples, time=when) if alert.samples > graph.samples else graph
                )

    def _placed(self, change: Change, samples: int) -> SuddenChange:
        position = self.engine.position_of(samples - 1 if change.sample is None else change.sample)
        refutable = not (change.circuits_left or joined_by_detour(self.grid, change.source, change.target))
        return SuddenChange(change, position, samples, refutable)

    def _solve(self, *, settle: bool) -> None:
        started = time.monotonic()
        with self._publishing_lock:
            with self._engine_lock:
                if (state := self._early_state) is None:
                    self._attempted, state = self.engine.samples, self.engine.state()
                self._early_state = None
            self._announce()
            published = list(self._sudden)
        moment = self.engine.moment(state)
        sudden = [each for each in published if each.samples <= moment.snapshot.samples]
        topology = self.tracker.update(moment, sudden)
        if settle and (settled := self.tracker.settled()):
            topology = replace(settled, changes=topology.changes, events=topology.events)
        tracked = self.tracker.state()
        with self._publishing_lock:
            self._announce()
            self._tracked, self._sudden = tracked, self._sudden[len(sudden) :]
            self._covered, self.update_seconds = topology.samples, time.monotonic() - started
            topology = self._as_of_now(topology)
            with self._engine_lock:
                self.engine.forget_before(self.tracker.since)
                self._lookout.follow(topology)
            self._publish(topology)

    def _as_of_now(self, solved: Topology) -> Topology:
        """A solve, with the sudden changes that came while it ran, and with the stream's name and notes."""
        newer = {each.key for each in self._sudden}
        changes = tuple(change for change in solved.changes if {change.source, change.target} not in newer)
        remarks = (*list(self.notes.values()), self._lookout.warnings)
        warnings = (*(note for notes in remarks for note in notes[-MAX_NOTES:]), *solved.warnings)
        graph = with_changes(solved, self._sudden, self.tracker.votes)
        if self._sudden and self.latest.samples > graph.samples:
            graph = replace(graph, samples=self.latest.samples, time=self.latest.time)
        return replace(graph, changes=changes, stream=self.name, warnings=warnings)

    def _publish(self, topology: Topology) -> None:
        self._note(topology.changes)
        self._set_latest(replace(topology, events=(*self._events, *topology.events)))
        self._events.clear()
        for listener in list(self.listeners):
            listener(self.latest)

    def _note(self, changes: Iterable[Change]) -> None:
        self.switched = self.switched | {frozenset((c.source, c.target)): c for c in changes if c.target is not None}

    def _set_latest(self, topology: Topology) -> None:
        self.updates += topology != self.latest
        self.latest = topology
