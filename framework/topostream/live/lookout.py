"""Runs a stream's detector on the raw rows as they arrive, and keeps its alerts until they are published."""

import logging
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import TypeVar

import numpy as np

from topostream.conditioning import RawRows
from topostream.core.arrays import Indices, State
from topostream.core.network import PowerNetwork
from topostream.core.topology import Change, Event, Topology
from topostream.live.engine import LiveEngine
from topostream.live.modelling import model_warnings, watched_grid
from topostream.plugin_api.detector import Alert, Detector, Watch, WatchedGrid
from topostream.plugin_api.registry import installed
from topostream.plugin_api.settings import Settings
from topostream.timestamps.ticks import Ticks

NO_DETECTOR = "none"
STARTING_ROWS = 32
"""The watch begins when this many rows have told the rate."""
TIMED_ROWS = 2048
"""How far back before a batch an alert's ``sample`` can be given its time."""
LONG_GAP = 1 << 30
"""The count of lost frames where time went backwards, or leapt further than can be counted."""

Timed = TypeVar("Timed", Change, Event)

logger = logging.getLogger("topostream")


def chosen_detector(settings: Settings) -> Detector | None:
    """The detector that the settings name, or the default one; None if they say "none"."""
    if settings.detector == NO_DETECTOR:
        return None
    return installed().build(Detector, settings.detector, settings.options)


class Lookout:
    """One stream's detector. A detector that fails is set aside with a warning, and the stream goes on.

    It is used under the same lock as its engine.
    """

    def __init__(self, engine: LiveEngine, model: PowerNetwork | None) -> None:
        self._engine, self._model, self._detector = engine, model, chosen_detector(engine.settings)
        self.grid: WatchedGrid | None = None
        """The sites and the model as they are watched, once the first rows have come."""
        self.alerts: deque[Alert] = deque()
        """Those that are yet to be published."""
        self.warnings: list[str] = []
        self.watched = 0
        """How many rows of the stream have been looked at."""
        self._watch: Watch | None = None
        self._places: Indices = np.empty(0, np.intp)
        self._waiting: list[RawRows] = []
        self._ticks: Ticks = np.empty(0, np.int64)
        self._period = 0.0
        """The ticks from one frame to the next; 0 if the times do not tell."""
        self._saved: State = {}
        engine.on_rows = self._take

    def follow(self, topology: Topology) -> None:
        """Show the watch the published graph."""
        if self._watch:
            with self._guarded():
                self._watch.follow(topology)

    def time_of(self, sample: int) -> str | None:
        """The time of a recent row, where rows have one."""
        column, back = self._engine.time_column, self.watched - sample
        return column.iso(int(self._ticks[-back])) if column and 0 < back <= len(self._ticks) else None

    def state(self) -> State:
        """Everything that `restore` needs, in arrays that later rows leave alone."""
        state = self._saved | {"watched": self.watched, "alerts": [asdict(alert) for alert in self.alerts]}
        if self._watch:
            with self._guarded():
                state |= {"watch": self._watch.state(), "of": self._identity(self._watch), "ticks": self._ticks}
                state |= {"rate": self.grid and self.grid.rate, "period": self._period}
        return state

    def restore(self, state: State) -> None:
        """Continue from `state`. Rows that it covers are passed over when they come again."""
        self._saved, self.watched = state, state["watched"]
        for alert in state["alerts"]:
            changes, events = (Change(**each) for each in alert["changes"]), (Event(**each) for each in alert["events"])
            self.alerts.append(Alert(alert["samples"], tuple(changes), tuple(events)))

    def begin(self) -> None:
        """Start the watch, if the engine knows its sites and there are rows enough or a saved state."""
        if self.grid is not None or not self._engine.sites:
            return
        ticks = np.concatenate([self._ticks, *(rows.ticks for rows in self._waiting)])
        if len(ticks) < STARTING_ROWS and "period" not in self._saved:
            return
        self.grid = watched_grid(self._engine.sites, self._saved.get("rate") or self._engine.rate, self._model)
        self.warnings += model_warnings(self.grid)
        saved, self._saved = self._saved, {}
        self._period = saved["period"] if "period" in saved else _period(ticks[:STARTING_ROWS])
        with self._guarded():
            if watch := self._detector and self._detector.start(self.grid):
                place = {name: k for k, name in enumerate(self._engine.columns)}
                self._watch, self._places = watch, np.array([place[name] for name in watch.columns], np.intp)
                if saved.get("of") == self._identity(watch):
                    watch.restore(saved["watch"])
                    self._ticks = saved["ticks"]

    def _take(self, rows: RawRows) -> None:
        self._waiting.append(rows)
        self.begin()
        while self.grid and self._waiting:
            rows = self._waiting.pop(0)
            if self._watch and (seen := max(self.watched - rows.first, 0)) < len(rows.ticks):
                self._look(self._watch, RawRows(rows.first + seen, rows.ticks[seen:], rows.values[seen:]))

    def _look(self, watch: Watch, rows: RawRows) -> None:
        self._ticks = np.concatenate([self._ticks[-TIMED_ROWS:], rows.ticks])
        self.watched = rows.first + len(rows.ticks)
        missing = _missing(self._ticks[-len(rows.ticks) - 1 :], self._period)[-len(rows.ticks) :]
        with self._guarded():
            for alert in watch.update(rows.values[:, self._places], rows.first, missing):
                changes, events = tuple(map(self._timed, alert.changes)), tuple(map(self._timed, alert.events))
                self.alerts.append(Alert(alert.samples, changes, events))

    def _timed(self, found: Timed) -> Timed:
        return found if found.sample is None else replace(found, time=self.time_of(found.sample))

    def _identity(self, watch: Watch) -> list[str]:
        """What a saved state must share with a watch to fit it."""
        return [self._detector.name if self._detector else "", *watch.columns]

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            name, self._watch = self._detector.name if self._detector else "", None
            cause = f"{type(error).__name__}: {error}"
            self.warnings.append(f"The detector {name} failed ({cause}), so only the slow test finds changes now.")
            logger.error("%s", self.warnings[-1])
            logger.debug("Where the detector failed:", exc_info=True)


def _period(ticks: Ticks) -> float:
    steps = np.diff(ticks)
    usual = np.median(steps)
    # The mean is finer than the median where times are rounded.
    return float(steps[np.abs(steps - usual) <= usual / 2].mean()) if usual > 0 and usual in steps else max(usual, 0.0)


def _missing(ticks: Ticks, period: float) -> Indices:
    """For each row, the frames lost just before it."""
    if not period:
        return np.zeros(len(ticks), np.intp)
    steps = np.r_[1, np.rint(np.diff(ticks) / period)]
    return np.where(steps < 0, LONG_GAP, (steps - 1).clip(0, LONG_GAP)).astype(np.intp)
