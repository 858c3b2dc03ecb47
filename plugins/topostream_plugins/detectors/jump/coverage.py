"""Which lines of a model some PMUs can watch: each is opened in the model, and its jump matched like a real one."""

from collections.abc import Collection, Iterable

import numpy as np

from topostream import ComplexArray, Coverage, Indices, PowerNetwork
from topostream_plugins.detectors.jump.angles import moved
from topostream_plugins.detectors.jump.circuit import Circuit
from topostream_plugins.detectors.jump.matching import causes, shortlist
from topostream_plugins.detectors.jump.placement import PmuPlanner
from topostream_plugins.detectors.jump.step import Step

OWN_NOISE, COMMON_NOISE = np.radians(0.004), np.radians(0.008)
"""The second differences of a transmission grid's ambient angles: each bus's own, and those that all share."""
SWING = 0.1
"""After an opening, the angles are taken to go on by this share of their jump in each frame."""
USUAL_FLOW = 0.5
"""Per unit, for a model that has no loads."""

Verdict = tuple[int, ...] | str
"""The other branches that would be a line's candidates, or the reason why it is not watched."""


def coverage(model: PowerNetwork, metered: Collection[str], more: int) -> Coverage:
    """The coverage of PMUs at the buses ``metered``, with the best places for ``more``, chosen one after another."""
    ids = [bus.id for bus in model.buses]
    circuit = Circuit(model, np.flatnonzero([bus in metered for bus in ids]))
    injections = {branch: _injections(circuit, branch) for branch in _one_circuit_of_each_line(circuit)}
    lines = [(ids[a], ids[b]) for a, b in circuit.ends.tolist()]
    verdicts = {branch: _verdict(circuit, branch, currents) for branch, currents in injections.items()}
    unwatched = {branch: why for branch, why in verdicts.items() if isinstance(why, str)}
    alike = {branch: rivals for branch, rivals in verdicts.items() if not isinstance(rivals, str)}
    return Coverage(
        tuple(lines[branch] for branch, rivals in alike.items() if not rivals),
        {lines[branch]: tuple(lines[rival] for rival in rivals) for branch, rivals in alike.items() if rivals},
        {lines[branch]: why for branch, why in unwatched.items()},
        tuple((ids[bus], watched) for bus, watched in _next_places(circuit, injections, list(unwatched), more)),
    )


def _next_places(
    circuit: Circuit, injections: dict[int, ComplexArray], unwatched: list[int], more: int
) -> Iterable[tuple[int, int]]:
    """Buses for further PMUs, each with the count of lines that are watched once it and the earlier ones have one."""
    planner = PmuPlanner(circuit, injections)
    for _ in range(more):
        if not unwatched or (bus := planner.best(circuit.metered, unwatched)) is None:
            return
        circuit = Circuit(circuit.model, np.append(circuit.metered, bus))
        unwatched = [branch for branch in unwatched if isinstance(_verdict(circuit, branch, injections[branch]), str)]
        yield bus, len(injections) - len(unwatched)


def _one_circuit_of_each_line(circuit: Circuit) -> list[int]:
    in_service = np.flatnonzero(circuit.in_service)
    first: Indices = np.unique(np.sort(circuit.ends[in_service], axis=1), axis=0, return_index=True)[1]
    return sorted(in_service[first].tolist())


def _injections(circuit: Circuit, branch: int) -> ComplexArray:
    """The currents into a branch's two ends that have the effect of opening it."""
    ends = circuit.ends[branch]
    currents = circuit.blocks[branch] @ circuit.voltages[ends] if circuit.load.any() else USUAL_FLOW * np.array([1, -1])
    return np.asarray(circuit.compensation(branch, circuit.response(ends)[ends]) @ currents)


def _verdict(circuit: Circuit, branch: int, injections: ComplexArray) -> Verdict:
    if len(circuit.metered) < 2:
        return "it takes two PMUs to watch a line"
    if circuit.spurs[branch]:
        return "no PMU lies behind it"
    before = circuit.voltages[circuit.metered]
    with np.errstate(all="ignore"):
        step = _step(before, before + circuit.seen[:, circuit.ends[branch]] @ injections)
        if step.valid.sum() < 2 or not len(moved(step)):
            return "its opening hardly moves the metered voltages"
        # Flows change through the day, so a line counts only if its pattern alone tells it.
        found = causes(step, circuit, np.arange(len(before)), np.ones(len(before), bool), stale=1.0)
    listed = shortlist(found, circuit)
    if listed is None:
        return "its opening looks like a step of load, generation or a tap"
    others = tuple(other for other in listed.branches if {*circuit.ends[other]} != {*circuit.ends[branch]})
    return others if listed.convincing and others != listed.branches else "too much else looks the same"


def _step(before: ComplexArray, after: ComplexArray) -> Step:
    """A jump over two frames as PMUs would see it, with no noise but with the errors that noise would bring."""
    swing, n = 1j * SWING * np.angle(after / before), len(before)
    return Step(
        sample=0,
        start=0,
        end=2,
        before=np.tile(before, (3, 1)),
        after=after * np.exp(np.outer([1, 2, 3], swing)),
        lowest=np.abs(before),
        angle_noise=OWN_NOISE**2 * np.eye(n) + COMMON_NOISE**2,
        magnitude_noise=np.full(n, OWN_NOISE**2),
        sharp=True,
    )
