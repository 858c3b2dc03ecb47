"""Says in plain sentences how `auto` chose, how far to trust the graph, and what would make it surer."""

from collections.abc import Iterable, Sequence
from itertools import combinations

from topostream import SURE, Edge, Problem, Site, Topology
from topostream_plugins.resolvers.auto.review import MAX_THRESHOLD, Review
from topostream_plugins.resolvers.auto.survey import MOSTLY_ATTRACTING, Survey

MAX_PLACES = 3
"""Places named for a new sensor. More would not be read."""
MAX_NAMES = 6
BASELINES = {
    "attraction": "partial correlations and spanning trees of the channels' steps",
    "prediction": "sparse autoregressions",
}


def survey_reason(survey: Survey, problem: Problem) -> str:
    """Which baselines were run, and why."""
    baselines = BASELINES[survey.scores.kind]
    if survey.low_rank:
        return (
            f"Only {len(problem.spectrum.channels)} of {len(survey.scores.channels)} channels vary independently, so "
            f"no model was fitted, and the graph is read from {baselines}, which use the exact relations."
        )
    share = f"{survey.stability.attracting:.0%} of the coupling that repeats is attraction without delay"
    is_flow = survey.scores.kind == "attraction" and survey.stability.attracting <= MOSTLY_ATTRACTING
    return f"{share}{', but the levels follow each other closely' * is_flow}, so the model was checked by {baselines}."


def review_reason(review: Review) -> str:
    """What became of the model's answer, and why."""
    if review.objection:
        return f"The graph rests on these methods and not on the model, since {review.objection}."
    agreement = f"The model has {review.explained:.0%} of the edges that they find"
    if review.is_complete:
        return f"{agreement}, so its graph stands."
    return f"{agreement}, but {review.reservation}, so each pair was judged on all the evidence."


def trust(found: Topology, caveat: str | None) -> str:
    """One sentence. ``caveat`` is a clause that says what is amiss, if anything is."""
    total, sure = len(found.edges), sum(map(_is_sure, found.edges))
    wrong = round(sum(1 - (edge.confidence or 0) for edge in found.edges if not _is_sure(edge)))
    since = f", since {caveat}" if caveat else ""
    if not total:
        return f"No edge was found{f', but {caveat}' if caveat else ': the channels look unrelated'}."
    if sure == total:
        every = {1: "The one edge is", 2: "Both edges are"}.get(total, f"All {total:,} edges are")
        return f"{every} sure{f', though more may be missing{since}' if caveat else ', and the model fits the data'}."
    expect = f", and about {wrong:,} of {'the rest' if sure else 'them'} may be wrong" if wrong else ""
    if not sure:
        return f"Treat this graph as a guess{since}: no edge is sure{expect}."
    opening = "Rely only on the sure edges" if caveat else "The model fits the data"
    return f"{opening}{since}: {sure:,} of {total:,} edges {'is' if sure == 1 else 'are'} sure{expect}."


def advice(found: Topology, problem: Problem, survey: Survey | None, sites: Sequence[Site]) -> tuple[str, ...]:
    """What would help, the most useful first."""
    sentences, doubtful = [], not all(map(_is_sure, found.edges))
    if doubtful and _lacks_currents(sites):
        sentences.append("Add each terminal's current phasor: a current names its line's far end within seconds.")
    if survey and survey.low_rank:
        sentences.append("Record while more of the nodes are disturbed, each in its own way.")
    elif (threshold := found.method.get("threshold", 0)) > MAX_THRESHOLD:
        rows = problem.spectrum.samples * (threshold / (MAX_THRESHOLD * 2 / 3)) ** 2
        sentences.append(f"Record for longer: about {_duration(rows, problem.rate)} in all would show weaker links.")
    elif any(not _is_sure(edge) and (edge.p_value or 0) > problem.alpha**4 for edge in found.edges):
        length = _duration(4 * problem.spectrum.samples, problem.rate)
        sentences.append(
            f"Record for longer: about {length} in all would settle the edges that are barely significant."
        )
    if doubtful and found.method.get("stopped_early"):
        sentences.append("Raise --effort, so that the search for a model can finish.")
    if doubtful and survey and not survey.stability.is_steady:
        sentences.append(
            "The recording's stretches differ more than noise would; try a steady one with --from and --to."
        )
    places = _hidden_places(found)
    if survey and survey.scores.kind == "attraction" and not survey.low_rank:
        places += _triangle_place(found)
    return (*sentences, *places[:MAX_PLACES])


def _hidden_places(found: Topology) -> list[str]:
    return [
        f"Put a sensor at the unmeasured node that joins {_listed(around)}, to confirm it."
        for node in found.hidden
        if (around := found.neighbours(node).difference(found.hidden))
    ]


def _triangle_place(found: Topology) -> list[str]:
    """The strongest triangle with two doubtful edges, if there is one."""
    doubtful = [edge for edge in found.edges if not _is_sure(edge) and edge.pair.isdisjoint(found.hidden)]
    for first, second in combinations(sorted(doubtful, key=lambda edge: -edge.strength)[: MAX_PLACES**2], 2):
        if first.pair ^ second.pair in found.pairs:
            between = _listed(first.pair | second.pair)
            return [f"Put a sensor between {between}: one unmeasured node there would explain their triangle."]
    return []


def _lacks_currents(sites: Sequence[Site]) -> bool:
    return any(site.measuring("voltage angle") for site in sites) and not any(
        site.measuring("current angle") for site in sites
    )


def _is_sure(edge: Edge) -> bool:
    return edge.confidence is None or edge.confidence >= SURE


def _listed(names: Iterable[str]) -> str:
    *others, last = every = sorted(names)
    if len(every) > MAX_NAMES:
        others, last = every[:MAX_NAMES], f"{len(every) - MAX_NAMES} more"
    return f"{', '.join(others)} and {last}" if others else last


def _duration(rows: float, rate: float | None) -> str:
    """To two digits, in the largest unit of which there are at least two."""
    amount, unit = rows, "rows"
    if rate:
        units = {"years": 365 * 86400, "days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
        unit = next((name for name, seconds in units.items() if rows / rate >= 2 * seconds), "rows")
        amount = rows / rate / units[unit] if unit in units else rows
    return f"{float(f'{amount:.2g}'):,.0f} {unit}"
