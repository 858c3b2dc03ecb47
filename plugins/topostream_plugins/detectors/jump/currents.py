"""Names the lines whose current was lost or has returned."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from topostream import ComplexArray, Indices
from topostream_plugins.detectors.jump.sensors import Sensors
from topostream_plugins.detectors.jump.step import DEAD_VOLTAGE, Step

DEAD_CURRENT = 0.05
"""A current is lost when it stays below this share of what it was."""
POWER_MISMATCH = 0.15
"""The active powers at a line's two ends cancel to within this share: losses, and the transformers' errors."""
RIPPLE_WEIGHT = 0.2
"""Wholly unlike ripples of two powers count as much as a mismatch of this share in their sizes."""
IN_STEP = np.radians(0.6)
"""The two ends of a closed line without current are this close in angle, instrument errors included."""
WINDING_SHIFT = np.radians(30)
"""Transformers shift angles by multiples of this."""


@dataclass(frozen=True)
class SwitchedTerminal:
    """A current that was lost or has returned, by its place among the sensors' currents."""

    near: int
    far: int | None
    """The current at the line's other end, if one went with it."""
    closed: bool


def switched_terminals(step: Step, sensors: Sensors) -> list[SwitchedTerminal]:
    """The lost currents and then the returned ones, each line once. A closing is an opening played backwards."""
    opened = _lost(step.before[::-1], step.after, sensors)
    closed = _lost(step.after, step.before[::-1], sensors)
    return [SwitchedTerminal(*ends, False) for ends in opened] + [SwitchedTerminal(*ends, True) for ends in closed]


def circuits_in_service(step: Step, sensors: Sensors, terminal: SwitchedTerminal, far_node: str) -> int | None:
    """How many circuits carry current between a terminal's node and ``far_node``; None if the graph knows of one."""
    node, n = sensors.nodes[sensors.voltage_of[terminal.near]], step.n_voltages
    circuits = {terminal.near} | {
        k
        for k, current in enumerate(sensors.currents)
        if sensors.nodes[sensors.voltage_of[k]] == node and sensors.leads_to.get(current.id, ("", None))[1] == far_node
    }
    if len(circuits) == 1:
        return None
    places = n + np.array(sorted(circuits))
    after = np.abs(step.after[-1, places])
    return int((after > DEAD_CURRENT * np.fmax.reduce(np.r_[after, np.abs(step.before[0, places])])).sum())


def standing_angle(ratio: complex) -> float:
    """The angle between two voltages, less any transformer's shift."""
    return float((np.angle(ratio) + WINDING_SHIFT / 2) % WINDING_SHIFT - WINDING_SHIFT / 2)


def _lost(live: ComplexArray, dead: ComplexArray, sensors: Sensors) -> Iterator[tuple[int, int | None]]:
    """Each lost current with its far end. Both arrays are frames of all phasors, the nearest to the step first."""
    n = len(sensors.voltages)
    lost = np.abs(dead[1:, n:]).max(axis=0) < DEAD_CURRENT * np.abs(live[:, n:]).min(axis=0)
    if not lost.any():
        return
    voltages = np.array([live[-1, sensors.voltage_of], dead[-1, sensors.voltage_of]])
    polarity = [-1 if sensors.leads_to.get(current.id, ("", None, False))[2] else 1 for current in sensors.currents]
    flows = live[:, sensors.voltage_of] * live[:, n:].conj() * polarity
    powers = np.array([flows[-1], voltages[1] * dead[-1, n:].conj() * polarity])
    cut_off = np.abs(voltages[1]) < DEAD_VOLTAGE * np.abs(voltages[0])
    matches = sorted(
        (not lost[far], cost, near, far)
        for near in np.flatnonzero(lost).tolist()
        for far, cost in _far_ends(near, voltages[0], flows, powers[1], sensors)
    )
    unpaired = set(range(len(lost)))
    for *_, near, far in matches:
        if {near, far} <= unpaired:
            unpaired -= {near, far}
            ends = np.array([near, far])
            if cut_off[ends].sum() == 1 or not (cut_off[near] or _merely_unloaded(voltages, powers, ends)):
                yield near, far
    yield from ((near, None) for near in sorted(unpaired) if lost[near] and not cut_off[near])


def _far_ends(
    near: int, voltages: ComplexArray, flows: ComplexArray, left: ComplexArray, sensors: Sensors
) -> list[tuple[int, float]]:
    """The terminals that took the same active power as ``near`` gave and now take none, each with its mismatch.

    ``flows`` are the powers over some frames with the line in service, and ``left`` those without it. A line that is
    open at one end only still draws its charging current at the other.
    """
    mismatch = np.abs((flows[-1] + flows[-1, near]).real) / np.maximum(np.abs(flows[-1]), np.abs(flows[-1, near]))
    idle = np.abs(left.real) < DEAD_CURRENT * np.abs(flows[-1])
    nodes = np.array(sensors.nodes)[sensors.voltage_of]
    known = sensors.leads_to.get(sensors.currents[near].id, ("", None))[1]
    ripples = np.diff(flows.real, axis=0)

    def cost(far: int) -> float:
        # Other lines may carry as much by chance, but not the same ripple. In series they do; then nearness tells.
        unlike = np.abs(ripples[:, near] + ripples[:, far]).sum() / (np.abs(ripples[:, [near, far]]).sum() or 1)
        apart = abs(standing_angle(voltages[near] / voltages[far]))
        return float(mismatch[far] + RIPPLE_WEIGHT * unlike + apart - (nodes[far] == known))

    return [
        (far, cost(far)) for far in np.flatnonzero(idle & (mismatch < POWER_MISMATCH) & (nodes != nodes[near])).tolist()
    ]


def _merely_unloaded(voltages: ComplexArray, powers: ComplexArray, ends: Indices) -> bool:
    """Whether the line is still closed, and lost its current since a load, a generator or another line went.

    Then the voltage across it fell with the current, as Ohm's law has it. Across an opened line it rises.
    """
    across = voltages[:, ends[0]] / voltages[:, ends[1]]
    near, far = powers[1, ends] - powers[0, ends]
    if abs(near - far) < abs(near + far):  # What was lost is mostly charging current, which a closed line keeps.
        return False
    reactance = (np.log(across[1] / across[0]) * (near - far)).imag
    return bool(reactance > 0 and abs(standing_angle(across[1])) < IN_STEP)
