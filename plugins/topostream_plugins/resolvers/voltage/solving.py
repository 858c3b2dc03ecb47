"""One solve of the ``voltage`` method, within a budget of work."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from topostream import Mask, Problem, Topology
from topostream_plugins.resolvers.voltage.bands import AngleBands
from topostream_plugins.resolvers.voltage.fit import GridFit
from topostream_plugins.resolvers.voltage.graph import advice, graph_of, trust
from topostream_plugins.resolvers.voltage.model import GridModel
from topostream_plugins.resolvers.voltage.search import LinkSearch
from topostream_plugins.resolvers.voltage.tuning import TUNING

SecondOpinion = Callable[[Problem], Topology]
UNFIT_CHANCE = 0.5
"""No edge of a model that does not fit is more likely than this."""


@dataclass(frozen=True, eq=False)
class VoltageStart:
    """What the next solve of the same channels starts from."""

    channels: tuple[str, ...]
    model: GridModel
    second_opinion: Topology | None


def suggest(problem: Problem, bands: AngleBands, ask_others: SecondOpinion) -> Topology | None:
    """The graph, if the model fits and enough buses have no noise of their own to defeat other methods."""
    if not bands.of_one_grid() or _affordable_steps(problem) < TUNING.min_steps:
        return None
    needed = max(TUNING.min_unloaded_share * bands.n_buses, 2)
    # A stream keeps its method unless the case is plain, for a change of method would look like one of the grid.
    is_plain = _start(problem, bands) or bands.exact_relations() >= needed
    if not is_plain and (problem.previous or not bands.exact_relations(within=TUNING.near_relation)):
        return None
    fit, stopped_early = _fitted(problem, bands)
    # With every bus loaded the general methods are a little better, but a large grid cannot afford both.
    if fit.misfit > TUNING.max_misfit or not (is_plain or fit.unloaded.sum() >= needed or not _is_small(problem)):
        return None
    return _answer(problem, fit, ask_others, stopped_early=stopped_early)


def solve(problem: Problem, bands: AngleBands) -> Topology:
    """The graph, however well the model fits, with no second opinion."""
    fit, stopped_early = _fitted(problem, bands)
    return _answer(problem, fit, None, stopped_early=stopped_early)


def _fitted(problem: Problem, bands: AngleBands) -> tuple[GridFit, bool]:
    """The best fit that the budget allows, and whether the budget cut the search short."""
    start, taken = _start(problem, bands), count()
    wanted = round((TUNING.warm_steps if start else TUNING.cold_steps) * max(problem.effort, 1))
    steps = min(wanted, max(_affordable_steps(problem), 1))
    search = LinkSearch(bands, _allowed(problem), lambda: problem.progress("fitting the grid", next(taken) / steps))
    model = search.continued(start.model, steps) if start else search.from_nothing(steps)
    return search.fit_of(model), steps < wanted


def _answer(problem: Problem, fit: GridFit, ask_others: SecondOpinion | None, *, stopped_early: bool) -> Topology:
    """``ask_others`` gives a second opinion, which is taken where the recording is long enough for it."""
    model, bands, channels = fit.model, fit.bands, problem.spectrum.channels
    start = _start(problem, bands)
    fits, short, second = fit.misfit <= TUNING.max_misfit, bool((bands.weights >= bands.averages).all()), None
    if ask_others and _is_small(problem) and not short:
        second = ask_others(replace(problem, previous=start.second_opinion if start else None))
    graph = graph_of(fit, channels, second, problem.prior)
    edges = graph.edges if fits else [replace(e, confidence=min(e.confidence or 0, UNFIT_CHANCE)) for e in graph.edges]
    exact, generators = bands.exact_relations(), [channels[k] for k in np.flatnonzero(model.generators)]
    reasons = [
        f"{fit.unloaded.sum()} buses show no load, and {exact} combinations of the angles hold only sensor noise.",
        f"{len(generators)} buses have dynamics of their own, as generators do.",
        *(["Each edge was checked against the general methods, which err in other ways."] if second else []),
    ]
    return replace(
        graph,
        edges=tuple(edges),
        warnings=("The search stopped early to bound its time; raise --effort to finish it.",) * stopped_early,
        method={
            "chosen": "voltage",
            "reasons": reasons,
            "fits": fits,
            "exact_relations": exact,
            "generators": generators,
            "stopped_early": stopped_early,
        },
        trust=trust(graph, fits=fits),
        advice=advice(graph, short=short and _is_small(problem)),
        warm_start=VoltageStart(channels, model, second),
    )


def _start(problem: Problem, bands: AngleBands) -> VoltageStart | None:
    start = problem.previous.warm_start if problem.previous else None
    if not isinstance(start, VoltageStart) or start.channels != problem.spectrum.channels:
        return None
    return start if len(start.model.responses) == len(bands.weights) else None


def _is_small(problem: Problem) -> bool:
    return len(problem.spectrum.channels) <= TUNING.second_opinion_buses * problem.effort


def _affordable_steps(problem: Problem) -> int:
    return int(problem.effort * TUNING.max_work / len(problem.spectrum.channels) ** 3)


def _allowed(problem: Problem) -> Mask:
    place = {name: k for k, name in enumerate(problem.spectrum.channels)}
    allowed = ~np.eye(len(place), dtype=bool)
    for first, second in map(tuple, problem.prior.forbidden):
        allowed[place[first], place[second]] = allowed[place[second], place[first]] = False
    return allowed
