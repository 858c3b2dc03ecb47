"""The operator's model as a watch keeps it: which branches are in service now, and which one a jump names."""

import numpy as np

from topostream import PowerNetwork, WatchedGrid
from topostream_plugins.detectors.jump.circuit import Circuit
from topostream_plugins.detectors.jump.matching import Cause, causes, shortlist
from topostream_plugins.detectors.jump.sensors import Sensors
from topostream_plugins.detectors.jump.step import Step
from topostream_plugins.detectors.jump.switching import Disturbance, Line, Switching


class ModelledGrid:
    """A model whose buses are matched to a stream's voltages."""

    def __init__(self, model: PowerNetwork, grid: WatchedGrid, sensors: Sensors) -> None:
        self._sensors = sensors
        self._nodes = [grid.nodes[bus.id] for bus in model.buses]
        self._bus_of = {node: k for k, node in enumerate(self._nodes)}
        metered = [k for k, node in enumerate(self._nodes) if node in sensors.main_voltage]
        self._voltages = np.array([sensors.main_voltage[self._nodes[k]] for k in metered], np.intp)
        self.circuit = Circuit(model, np.array(metered, np.intp))
        # Worked out now, so that the first trip does not wait for them or for their imports.
        self.circuit.seen, self.circuit.spurs  # noqa: B018

    def bus_at(self, voltage: int) -> int | None:
        """The model's bus at which a voltage is measured."""
        return self._bus_of.get(self._sensors.sites[voltage])

    def branch_of(self, a: int | None, b: int | None, *, in_service: bool) -> int | None:
        """A branch between two buses that is in service, or one that is not."""
        branches = () if a is None or b is None else self.circuit.between(a, b).tolist()
        return next((branch for branch in branches if self.circuit.in_service[branch] == in_service), None)

    def switch(self, branch: int, *, closed: bool) -> int | None:
        """Open or close a branch. If it has parallel circuits, return how many are now in service."""
        self.circuit = self.circuit.switched(branch, closed=closed)
        parallel = self.circuit.between(*self.circuit.ends[branch])
        return int(self.circuit.in_service[parallel].sum()) if len(parallel) > 1 else None

    def undo(self, line: Line, *, closed: bool) -> None:
        """Put a line back as it was before a change that has been withdrawn."""
        if (branch := self.branch_of(*map(self._bus_of.get, line), in_service=not closed)) is not None:
            self.switch(branch, closed=closed)

    def explain(self, step: Step, at: int | None = None) -> Switching | Disturbance | None:
        """The cause of a jump, which is at the bus ``at`` if that is given; None if the model has none that fits."""
        found = causes(step, self.circuit, self._voltages, self._sensors.has_magnitude, at)
        if (listed := shortlist(found, self.circuit)) is None:
            return self._disturbance(next(cause for cause in found if cause.kind != "branch"))
        lines = tuple(map(self._line, listed.branches))
        closed = not self.circuit.in_service[listed.branches[0]]
        shares = (f"{self._spelled(line)} ({min(p, 0.99):.0%})" for line, p in zip(lines, listed.chances, strict=True))
        evidence = (
            f"The voltages' jump matches the model's {'closing' if closed else 'opening'} of {', '.join(shares)}."
        )
        if not listed.convincing:
            return Disturbance("unplaced_switching", None, f"{evidence} Other causes fit nearly as well.")
        return Switching(lines, closed, evidence, listed.branches[0])

    def _disturbance(self, cause: Cause) -> Disturbance | None:
        if cause.kind == "tap":
            line = self._line(cause.place)
            return Disturbance("tap_change", line[0], f"The jump matches a tap change on {self._spelled(line)}.")
        if cause.kind == "injection":
            node = self._nodes[cause.place]
            place = self._sensors.label(node)
            return Disturbance("power_step", node, f"The jump matches a step of load or generation at or near {place}.")
        return None

    def _line(self, branch: int) -> Line:
        a, b = sorted(self.circuit.ends[branch])
        return self._nodes[a], self._nodes[b]

    def _spelled(self, line: Line) -> str:
        return "–".join(map(self._sensors.label, line))
