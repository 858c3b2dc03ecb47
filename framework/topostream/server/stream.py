"""One named stream of the server: its monitor, its files and its outputs."""

import threading
import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from topostream.core.arrays import State
from topostream.core.errors import InputError
from topostream.core.topology import Change, ChangeKind, Topology
from topostream.live.monitor import Monitor
from topostream.live.outputs import Outputs, Receipt
from topostream.live.updater import Updater
from topostream.server.durability import recover, settings_to_resume, shaping_settings
from topostream.server.errors import UnavailableError, describe
from topostream.server.health import Health, Part
from topostream.server.settings import ServerSettings, StreamPlan
from topostream.server.storage.files import folder_name
from topostream.server.storage.outbox import Outbox
from topostream.server.storage.recorder import Recorder
from topostream.server.storage.store import Store
from topostream.timestamps.span import Span

CHANGES_KEPT = 1000
LOG_TARGET = "log:"
SINK_SECONDS_AT_EXIT = 3.0
SLOW_SINK_SECONDS = 2.0
"""An output that has not taken a change in this time counts as failing until it does."""


class Stream:
    """One named stream. Writers take turns, and wait while their rows are taken: that is the back-pressure."""

    def __init__(self, name: str, plan: StreamPlan, server: ServerSettings) -> None:
        self.name, self.id, self.plan = name, folder_name(name), plan
        self.coordinates = plan.table.coordinates
        self.health = Health(name)
        self.failure: str | None = None
        """Why the stream takes no more rows."""
        self.history: deque[dict[str, Any]] = deque(maxlen=CHANGES_KEPT)
        self.events: deque[dict[str, Any]] = deque(maxlen=CHANGES_KEPT)
        """The disturbances that changed no edge."""
        self.change_counts: Counter[ChangeKind] = Counter()
        self.refused_batches = 0
        self.last_row_at = time.time()
        self.last_update_at: float | None = None
        self._server = server
        self._turn, self._asking, self._saving = threading.Lock(), threading.Lock(), threading.Lock()
        self._unasked: deque[Change] = deque(maxlen=CHANGES_KEPT)
        self._answer: Topology | None = None
        self._store = Store(server.state_dir / self.id) if server.state_dir else None
        self._stored = self._closed = False
        self._checkpointing: threading.Thread | None = None
        targets = dict.fromkeys((LOG_TARGET, *server.outputs, *plan.table.outputs))
        self._outputs = Outputs(targets, plan.settings.options, partial(self.health.report, "sink"), SLOW_SINK_SECONDS)
        self._outbox = Outbox(self._store.folder / "outbox", targets) if self._store else None
        every = plan.table.every or server.every
        self._new_monitor = partial(Monitor, every=Span.parse(every) if every else None, name=name)
        self.monitor = self._new_monitor(plan.settings)
        self.monitor.listeners.append(self._on_update)
        if self._store and self._outbox:
            self._load(self._store, self._outbox)
        self._recorder = self._start_recorder()
        self._updater = Updater(self.monitor, partial(self.health.report, "solve", "solving"), on_pause=True)

    def refresh(self) -> None:
        """Have the rows that were recovered solved."""
        if self.monitor.engine.samples and not self.failure:
            self._updater.rows_arrived()

    @property
    def latest(self) -> Topology:
        return self.monitor.latest

    def append(self, batch: pa.RecordBatch) -> None:
        """Take all of the batch or none. Its rows survive the process's death; after `sync`, the machine's too."""
        with self._turn:
            self.raise_if_failed()
            try:
                self._server.check_batch(batch)
                if batch.num_rows:
                    if self.monitor.engine.schema is None:
                        self._server.check_channels(batch, self.plan.settings)
                    with self._recording(batch):
                        self._log(batch)
                        self._take(batch)
            except InputError:
                self.refused_batches += 1
                raise
            if self._store and self._store.wants_checkpoint and not self.is_checkpointing:
                self._start_checkpoint(self._store)

    def sync(self) -> None:
        """Make the rows so far survive a loss of power. A recording that fails to is only reported."""
        with self._turn:
            if self._recorder:
                with suppress(UnavailableError), self._reporting("storage", "syncing the recording"):
                    self._recorder.sync()
            if self._store:
                if self._store.in_doubt and not self.failure:
                    self._checkpoint(self._store)
                with self._reporting("storage", "syncing rows"):
                    self._store.sync()

    @property
    def is_checkpointing(self) -> bool:
        return self._checkpointing is not None and self._checkpointing.is_alive()

    def current(self) -> Topology:
        """A topology of every row so far. Its changes are those since this was last asked, so none is missed."""
        self.raise_if_failed()
        with self._asking:
            with self._reporting("solve", "solving"):
                topology = self.monitor.update(settle=True)
            changes = tuple(self._unasked.popleft() for _ in range(len(self._unasked)))
            if self._answer and self._answer.samples == topology.samples:
                changes = self._answer.changes + changes
            self._answer = replace(topology, changes=changes, spectrum=None, warm_start=None)
            return self._answer

    def timeline(self) -> dict[str, list[dict[str, Any]]]:
        """The last changes and the last events, each oldest first."""
        return {"changes": list(self.history), "events": list(self.events)}

    def raise_if_failed(self) -> None:
        if self.failure:
            raise UnavailableError(f"The stream {self.name!r} is unavailable. {self.failure}")

    def close(self, reason: str, *, erase: bool = False) -> None:
        """Save, or with ``erase`` delete, the state; later rows are refused for ``reason``."""
        self._updater.stop()
        with self._turn:
            sound, self.failure = not self.failure, reason
            self._await_checkpoint()
            if self._store and sound and self._stored and not erase:
                self._checkpoint(self._store)
            with self._saving:
                self._closed = True
            if self._store:
                with suppress(UnavailableError), self._reporting("storage", "syncing rows"):
                    self._store.close()
            if self._store and self._outbox and erase:
                self._outbox.abandon()
                self._store.erase()
            self._store = None
            if self._recorder:
                self._recorder.close()
        self._outputs.flush(SINK_SECONDS_AT_EXIT)
        self._outputs.close()

    def _load(self, store: Store, outbox: Outbox) -> None:
        fresh = self.monitor
        try:
            if label := store.label():
                settings, warnings = settings_to_resume(self.plan.settings, label[1])
                self.monitor, self._stored = self._new_monitor(settings), True
                self.monitor.listeners.append(self._on_update)
                self.monitor.notes["state"] = warnings
                recover(store, self.monitor, partial(self._resume, outbox))
        except Exception as error:
            self.monitor, self._stored, self.failure = fresh, False, describe(error)
            self.health.report("storage", "loading the saved state", error)

    def _resume(self, outbox: Outbox, update: State) -> None:
        self.history.extend(update.get("changes", ()))
        self.events.extend(update.get("events", ()))
        for target, topology, receipt in outbox.undelivered(update.get("outbox", 0)):
            self._outputs.send_to(target, topology, receipt)

    def _start_recorder(self) -> Recorder | None:
        if (folder := self._server.record_dir) is None:
            return None
        report = partial(self.health.report, "storage", "writing Parquet")
        return Recorder(folder / self.id, Span.parse(self._server.record_every), self._server.record_keep, report)

    @contextmanager
    def _recording(self, batch: pa.RecordBatch) -> Iterator[None]:
        """Record the batch first, so that a crash leaves no row in the state only; but keep it only if it is new."""
        engine, recorder = self.monitor.engine, None
        before = engine.samples
        if self._recorder:
            with suppress(UnavailableError), self._reporting("storage", "recording"):
                self._recorder.append(batch)
                recorder = self._recorder
        try:
            yield
        finally:
            if recorder and engine.samples > before:
                recorder.keep(batch.num_rows, engine.rate)
            elif recorder:
                recorder.take_back()

    def _log(self, batch: pa.RecordBatch) -> None:
        if self._store:
            with self._reporting("storage", "logging rows"):
                if not self._stored:
                    self._store.create(self.name, shaping_settings(self.plan.settings))
                    self._stored = True
                self._store.append(batch)

    def _take(self, batch: pa.RecordBatch) -> None:
        try:
            self.monitor.take(batch)
        except (Exception, SystemExit) as error:
            if self._store:
                self._store.take_back()
            if isinstance(error, InputError):
                raise
            # The sums may hold part of the batch, so only the saved state can be trusted.
            self.failure = f"Its estimator failed ({describe(error)}); restart the server, or drop the stream."
            self.health.report("solve", "taking rows", error)
            self._updater.stop()
            self.raise_if_failed()
        self.last_row_at = time.time()
        self._updater.rows_arrived()

    def _start_checkpoint(self, store: Store) -> None:
        """Save the state on another thread, since a wide stream's takes seconds, in which a trip may come."""

        def save(next_log: int, state: State) -> None:
            with suppress(Exception), self._reporting("storage", "saving a checkpoint"):
                store.save_checkpoint(next_log, state)

        try:
            arguments = store.end_log(), self.monitor.checkpoint()
        except Exception as error:
            self.health.report("storage", "saving a checkpoint", error)
            return
        self._checkpointing = threading.Thread(target=save, args=arguments, name="topostream-checkpoint", daemon=True)
        self._checkpointing.start()

    def _await_checkpoint(self) -> None:
        if self._checkpointing:
            self._checkpointing.join()

    def _checkpoint(self, store: Store) -> None:
        self._await_checkpoint()
        self._start_checkpoint(store)
        self._await_checkpoint()

    def _on_update(self, topology: Topology) -> None:
        """Save an update and only then send it, so that a crash neither loses a change nor repeats one."""
        with self._saving:
            if self._closed:  # It is not saved, so the next process finds its changes again.
                return
            self.last_update_at = time.time()
            self._unasked.extend(topology.changes)
            self.change_counts.update(change.kind for change in topology.changes)
            latest, when = topology.to_dict(), {"stream": self.name, "samples": topology.samples, "time": topology.time}
            self.history.extend(when | change for change in latest["graph"]["changes"])
            self.events.extend(when | event for event in latest["graph"].get("events", ()))
            receipts: dict[str, Receipt] = {}
            if self._store and self._outbox and self._stored:
                with suppress(Exception), self._reporting("storage", "saving the update"):
                    receipts = self._outbox.keep(latest) if topology.changes else {}
                    plain = {"latest": latest, "outbox": self._outbox.next_number} | self.timeline()
                    self._store.save_update(self.monitor.saved(), plain)
            self._outputs.send(topology, receipts)

    @contextmanager
    def _reporting(self, part: Part, task: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.health.report(part, task, error)
            raise
        self.health.report(part, task, None)
