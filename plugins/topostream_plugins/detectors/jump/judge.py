"""Decides what a step was: by the currents where they tell, then by the model, and else by the angles alone."""

from collections.abc import Collection
from dataclasses import replace

from topostream import State, Topology, WatchedGrid
from topostream_plugins.detectors.jump import angles
from topostream_plugins.detectors.jump.currents import SwitchedTerminal, circuits_in_service, switched_terminals
from topostream_plugins.detectors.jump.modelled import ModelledGrid
from topostream_plugins.detectors.jump.sensors import Sensors
from topostream_plugins.detectors.jump.step import Step
from topostream_plugins.detectors.jump.switching import Disturbance, Switching

Finding = Switching | Disturbance


class Judge:
    """Turns steps into findings, and remembers which lines it has found open."""

    def __init__(self, grid: WatchedGrid, sensors: Sensors, *, all_metered: bool) -> None:
        self._sensors, self._all_metered = sensors, all_metered
        self._model = ModelledGrid(grid.model, grid, sensors) if grid.model and grid.model.branches else None
        self._edges: frozenset[frozenset[str]] = frozenset()
        self._closed: dict[frozenset[str], bool] = {}
        """For each line that has switched, whether it is closed now."""

    def by_currents(self, step: Step) -> list[Finding] | None:
        """What the lost and returned currents show; None if there are none."""
        if not (terminals := switched_terminals(step, self._sensors)):
            return None
        sensors = self._sensors
        nodes = {sensors.nodes[sensors.voltage_of[terminal.near]] for terminal in terminals if terminal.far is None}
        return self._recorded([self._at_terminal(step, terminal, nodes) for terminal in terminals])

    def by_voltages(self, step: Step) -> list[Finding]:
        """What the jump of the voltages shows."""
        sensors = self._sensors
        if self._model and step.dipped and step.sharp:
            # Only the model can tell the line's part of the jump from what the short circuit did to the machines.
            cleared = self._model.explain(step)
            return self._recorded([cleared]) if isinstance(cleared, Switching) else []
        if not _jumped(step):
            return []
        found: Finding | None = angles.clock_jump(step, sensors)
        if found and angles.swung_apart(step):
            found = None
        elif found is None and self._model:
            found = self._model.explain(step)
        elif found is None:
            found = angles.opposite_jumps(step, sensors)
            if found and not self._may_be_unmeasured(found.lines[0]):
                found = Disturbance("unplaced_switching", None, f"{found.evidence} No current was lost there.")
            elif found and not self._all_metered:
                found = Disturbance("unplaced_switching", found.lines[0][0], found.evidence)
        if not isinstance(found, Switching) and step.dipped:
            return []
        return self._recorded([found or angles.described(step, sensors)])

    def follow(self, topology: Topology) -> None:
        """Take over the graph's edges, and the changes that the slow test found or withdrew."""
        self._edges = topology.pairs
        for change in topology.changes:
            if change.target is not None:
                line, closed = (change.source, change.target), change.kind == "edge_added"
                self._closed[frozenset(line)] = closed
                if change.withdraws and self._model:
                    self._model.undo(line, closed=closed)

    def state(self) -> State:
        lines = [[*sorted(line), closed] for line, closed in self._closed.items()]
        edges = sorted(map(sorted, self._edges))
        if self._model is None:
            return {"lines": lines, "edges": edges, "branches": []}
        circuit = self._model.circuit
        branches = zip(circuit.model.branches, circuit.in_service.tolist(), strict=True)
        switched = [[b.source, b.target, b.circuit, now] for b, now in branches if now != b.in_service]
        return {"lines": lines, "edges": edges, "branches": switched}

    def restore(self, state: State) -> None:
        """Branches are known by their ends, since the model's file may have been edited in between."""
        self._closed = {frozenset((a, b)): closed for a, b, closed in state["lines"]}
        self._edges = frozenset(map(frozenset, state["edges"]))
        if self._model:
            now = {tuple(branch): closed for *branch, closed in state["branches"]}
            for k, branch in enumerate(self._model.circuit.model.branches):
                if (closed := now.pop((branch.source, branch.target, branch.circuit), None)) is not None:
                    self._model.switch(k, closed=closed)

    def _at_terminal(self, step: Step, terminal: SwitchedTerminal, unpaired: set[str]) -> Finding:
        """What one terminal shows. ``unpaired`` are the nodes with a switched current that found no other end."""
        sensors, model = self._sensors, self._model
        ends = [k for k in (terminal.near, terminal.far) if k is not None]
        voltages = sorted(int(sensors.voltage_of[k]) for k in ends)
        nodes = [sensors.nodes[k] for k in voltages]
        names = " and ".join(sensors.currents[k].name for k in sorted(ends))
        evidence = f"The current {'returned' if terminal.closed else 'was lost'} at {names}."
        buses = [model.bus_at(k) for k in voltages] if model else [None]
        if terminal.far is not None:
            branch = model.branch_of(*buses, in_service=not terminal.closed) if model else None
            far_node = sensors.nodes[sensors.voltage_of[terminal.far]]
            left = circuits_in_service(step, sensors, terminal, far_node)
            direct = Switching(((nodes[0], nodes[1]),), terminal.closed, evidence, branch, left)
            # In the model the two terminals may be joined through buses that have no PMU.
            if model is None or None in buses or len(model.circuit.between(*buses)):
                return direct
            return self._by_model(step, terminal, buses[0], evidence) or direct
        unplaced = Disturbance("current_returned" if terminal.closed else "current_lost", nodes[0], evidence)
        if not _jumped(step):  # A failed current transformer looks like this.
            return unplaced
        leads_to, far, _ = sensors.leads_to.get(sensors.currents[terminal.near].id, ("unknown", None, False))
        if found := self._by_model(step, terminal, buses[0], evidence):
            return found
        if far is not None:
            left = circuits_in_service(step, sensors, terminal, far)
            return Switching(((nodes[0], far),), terminal.closed, evidence, None, left)
        may_guess = leads_to == "unknown" and model is None and self._all_metered
        found = angles.opposite_jumps(step, sensors) if may_guess else None
        line = found.lines[0] if found else ()
        if found and found.closed == terminal.closed and nodes[0] in line and self._may_be_unmeasured(line, unpaired):
            return replace(found, lines=found.lines[:1], evidence=f"{evidence} {found.evidence}")
        return unplaced

    def _by_model(self, step: Step, terminal: SwitchedTerminal, bus: int | None, evidence: str) -> Switching | None:
        """The branch at ``bus`` that a terminal belongs to, as far as the voltages' jump tells."""
        if self._model is None or bus is None or not _jumped(step):
            return None
        found = self._model.explain(step, bus)
        if isinstance(found, Switching) and found.closed == terminal.closed:
            return replace(found, evidence=f"{evidence} {found.evidence}")
        return None

    def _may_be_unmeasured(self, line: tuple[str, ...], but_at: Collection[str] = ()) -> bool:
        """Whether a line could switch and leave the currents at its ends as they were.

        PMUs with currents mostly measure all their lines. So the graph must know this one, and no terminal of it.
        """
        sensors, ends = self._sensors, set(line).difference(but_at)
        nodes = (sensors.nodes[k] for k in sensors.voltage_of)
        far = [
            sensors.leads_to.get(c.id, ("", None))[1]
            for c, at in zip(sensors.currents, nodes, strict=True)
            if at in ends
        ]
        return not far or (frozenset(line) in self._edges and set(line).isdisjoint(far))

    def _recorded(self, findings: list[Finding]) -> list[Finding]:
        """The findings, less those that repeat a line's known state. The model follows them."""
        news: list[Finding] = []
        for found in findings:
            if isinstance(found, Switching):
                if self._model and found.branch is not None:
                    left = self._model.switch(found.branch, closed=found.closed)
                    found = found if left is None else replace(found, circuits_left=left)
                line = frozenset(found.lines[0])
                if self._closed.get(line) == found.closed and not (found.closed and found.circuits_left):
                    continue
                self._closed[line] = found.closed or bool(found.circuits_left)
            news.append(found)
        return news


def _jumped(step: Step) -> bool:
    return step.sharp and step.valid.sum() >= 2 and len(angles.moved(step)) > 0
