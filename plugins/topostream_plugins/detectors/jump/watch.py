"""The ``jump`` detector at work on one stream."""

from dataclasses import fields

import numpy as np

from topostream import Alert, Change, Event, Indices, RealArray, State, Topology, Watch, WatchedGrid
from topostream_plugins.detectors.jump.angles import short_circuit
from topostream_plugins.detectors.jump.finder import USUAL_RATE, StepFinder
from topostream_plugins.detectors.jump.judge import Finding, Judge
from topostream_plugins.detectors.jump.sensors import Sensors
from topostream_plugins.detectors.jump.step import Step
from topostream_plugins.detectors.jump.switching import Switching

MIN_RATE = 14
"""Frames a second. In slower data a swing cannot be told from a jump, so only the currents are read."""
MAX_CLEARING_SECONDS = 1.0
"""How long a dip of the voltages is waited out. Backup protection clears a short circuit within this."""
UNDONE_SHARE = 0.5
"""A second step undoes the first if the two together are less than this share of the first."""


class JumpWatch(Watch):
    """Finds steps, waits briefly for a jump of the voltages to be undone, and has each judged."""

    def __init__(
        self, grid: WatchedGrid, sensors: Sensors, *, threshold: float, hold: float, all_metered: bool
    ) -> None:
        self._sensors, self._rate, self.columns = sensors, grid.rate or USUAL_RATE, sensors.columns
        self._finder = StepFinder(len(sensors.voltages), len(sensors.currents), self._rate, threshold)
        self._judge = Judge(grid, sensors, all_metered=all_metered)
        self._hold = hold
        self._held: Step | None = None
        self._due = 0
        """The frame by which any step that undoes the held one has been found."""

    def update(self, rows: RealArray, first: int, missing: Indices) -> list[Alert]:
        alerts: list[Alert] = []
        with np.errstate(all="ignore"):  # Missing values and dead channels pass through as NaN.
            for frame, step in self._finder.take(self._sensors.read(rows), first, missing):
                if self._held and frame >= self._due + (step is not None):
                    alerts += self._release(self._held, self._due)
                if step:
                    alerts += self._consider(step, frame)
        return alerts

    def follow(self, topology: Topology) -> None:
        self._sensors.follow(topology)
        self._judge.follow(topology)

    def state(self) -> State:
        held = self._held and {field.name: getattr(self._held, field.name) for field in fields(Step)}
        parts = {"finder": self._finder.state(), "judge": self._judge.state(), "sensors": self._sensors.state()}
        return parts | {"held": held, "due": self._due}

    def restore(self, state: State) -> None:
        self._finder.restore(state["finder"])
        self._judge.restore(state["judge"])
        self._sensors.restore(state["sensors"])
        self._held, self._due = state["held"] and Step(**state["held"]), state["due"]

    def _consider(self, step: Step, frame: int) -> list[Alert]:
        alerts, held = [], self._held
        if held and (held.ends_in_dip or _undoes(step, held)):
            step = held.joined(step)
        elif held:
            alerts = self._release(held, frame)
        self._held = None
        overdue = step.end - step.start > MAX_CLEARING_SECONDS * self._rate
        if step.ends_in_dip and not overdue:
            self._held, self._due = step, frame + round(MAX_CLEARING_SECONDS * self._rate)
        elif (findings := self._judge.by_currents(step)) is not None:
            alerts += self._alerts(step, findings, frame)
        elif step.sharp:
            self._held, self._due = step, step.end + round(self._hold * self._rate) + self._finder.lag
        return alerts

    def _release(self, step: Step, frame: int) -> list[Alert]:
        self._held = None
        findings = self._judge.by_currents(step)
        if findings is None:
            findings = self._judge.by_voltages(step) if self._rate >= MIN_RATE else []
        return self._alerts(step, findings, frame)

    def _alerts(self, step: Step, findings: list[Finding], frame: int) -> list[Alert]:
        if dip := short_circuit(step, self._sensors):
            findings = [dip, *findings]
        changes = tuple(_change(found, step.sample) for found in findings if isinstance(found, Switching))
        others = (found for found in findings if not isinstance(found, Switching))
        events = tuple(Event(found.kind, found.node, step.sample, evidence=found.evidence) for found in others)
        return [Alert(self._finder.samples_at(frame), changes, events)] if findings else []


def _undoes(later: Step, earlier: Step) -> bool:
    """Whether the voltages went back, as after a distant short circuit or a run of bad frames."""
    first, both = np.nan_to_num(earlier.jump), np.nan_to_num(earlier.jump + later.jump)
    return later.sharp and bool(np.linalg.norm(both) < UNDONE_SHARE * np.linalg.norm(first))


def _change(found: Switching, sample: int) -> Change:
    return Change(
        "edge_added" if found.closed else "edge_removed",
        *found.lines[0],
        candidates=found.lines if len(found.lines) > 1 else (),
        sample=sample,
        evidence=found.evidence,
        circuits_left=found.circuits_left,
    )
