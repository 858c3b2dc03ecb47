"""One solve of the ``voltage`` method, within a budget of work."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from topostream import Mask, Problem, Topology
from topostream_plugins.resolvers.voltage.bands import AngleBands
from topostream_plugins.resolvers.voltage.graph import advice, graph_of, trust
from topostream_plugins.resolvers.voltage.model import GridModel
from topostream_plugins.resolvers.voltage.search import LinkSearch
from topostream_plugins.resolvers.voltage.tuning import TUNING

UNFIT_CHANCE = 0.5
"""No edge of a model that does not fit is more likely than this."""


@dataclass(frozen=True, eq=False)
class VoltageStart:
    """What the next solve of the same channels starts from."""

    channels: tuple[str, ...]
    model: GridModel
    second_opinion: Topology | None


def suits(problem: Problem, bands: AngleBands) -> bool:
    """Whether enough buses have no noise of their own to defeat other methods, and the budget allows a search."""
    # A generator is known by how it follows the grid's common motion, which a reference takes out.
    if problem.relative or not bands.move_as_one():
        return False
    # The few rows after a change show no exact relation, and a change of method would look like a change of the grid.
    needed = 0 if _start(problem, bands) else max(TUNING.min_exact_share * bands.n_buses, 2)
    return _affordable_steps(problem) >= TUNING.min_steps and bands.exact_relations() >= needed


def solve(problem: Problem, bands: AngleBands, ask_others: Callable[[Problem], Topology] | None) -> Topology:
    """The graph. ``ask_others`` gives a second opinion, which is taken where the recording is long enough for it."""
    channels, start, taken = problem.spectrum.channels, _start(problem, bands), count()
    wanted = round((TUNING.warm_steps if start else TUNING.cold_steps) * max(problem.effort, 1))
    steps = min(wanted, max(_affordable_steps(problem), 1))
    search = LinkSearch(bands, _allowed(problem), lambda: problem.progress("fitting the grid", next(taken) / steps))
    model = search.continued(start.model, steps) if start else search.from_nothing(steps)
    misfit = search.fit_of(model).misfit()
    fits, short, second = misfit <= TUNING.max_misfit, bool((bands.weights >= bands.averages).all()), None
    checkable = bands.n_buses <= TUNING.second_opinion_buses * problem.effort
    if ask_others and fits and checkable and not short:
        second = ask_others(replace(problem, previous=start.second_opinion if start else None))
    graph = graph_of(model, channels, second)
    edges = graph.edges if fits else [replace(e, confidence=min(e.confidence or 0, UNFIT_CHANCE)) for e in graph.edges]
    exact, generators = bands.exact_relations(), [channels[k] for k in np.flatnonzero(model.generators)]
    reasons = [
        f"{exact} combinations of the angles hold only sensor noise, as those around a bus with no load do.",
        f"{len(generators)} buses have dynamics of their own, as generators do.",
        *(["Each edge was checked against the general methods, which err in other ways."] if second else []),
    ]
    return replace(
        graph,
        edges=tuple(edges),
        warnings=("The search stopped early to bound its time; raise --effort to finish it.",) * (steps < wanted),
        method={
            "chosen": "voltage",
            "reasons": reasons,
            "fits": fits,
            "exact_relations": exact,
            "generators": generators,
            "stopped_early": steps < wanted,
        },
        trust=trust(graph, fits=fits),
        advice=advice(graph, short=short and checkable),
        warm_start=VoltageStart(channels, model, second),
    )


def _start(problem: Problem, bands: AngleBands) -> VoltageStart | None:
    start = problem.previous.warm_start if problem.previous else None
    if not isinstance(start, VoltageStart) or start.channels != problem.spectrum.channels:
        return None
    return start if len(start.model.responses) == len(bands.weights) else None


def _affordable_steps(problem: Problem) -> int:
    return int(problem.effort * TUNING.max_work / len(problem.spectrum.channels) ** 3)


def _allowed(problem: Problem) -> Mask:
    place = {name: k for k, name in enumerate(problem.spectrum.channels)}
    allowed = ~np.eye(len(place), dtype=bool)
    for first, second in map(tuple, problem.prior.forbidden):
        allowed[place[first], place[second]] = allowed[place[second], place[first]] = False
    return allowed
