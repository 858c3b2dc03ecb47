"""`auto`'s answer from a spectrum: the likelihood fit, checked against the baselines or replaced by them."""

from collections.abc import Sequence
from dataclasses import replace

from topostream import Problem, Resolver, Site, Topology
from topostream_plugins.resolvers.auto import consensus, explanation
from topostream_plugins.resolvers.auto.exact_relations import with_copies, with_noiseless_nodes
from topostream_plugins.resolvers.auto.review import MAX_MISFIT, Review
from topostream_plugins.resolvers.auto.survey import RawSteps, Survey

MAX_SURVEYED = 300
"""Channels. A survey inverts the whole spectrum three times, which beyond this costs more than the model's patches."""
STILL_TRUE = ("The samples are few", "The search stopped early")
"""How those of a doubted model's warnings begin that also hold of a graph that is not the model's."""


def resolve_spectrum(
    problem: Problem, likelihood: Resolver, raw: RawSteps | None = None, sites: Sequence[Site] = ()
) -> Topology:
    """The graph with its confidences, trust and advice."""
    survey = None
    if len((problem.unreduced or problem.spectrum).channels) <= MAX_SURVEYED:
        problem.progress("running the baselines", 0.0)
        survey = Survey.of(problem, raw)
    if survey is None:
        found, caveat = _unsurveyed(likelihood.resolve(problem), problem)
    elif survey.low_rank:
        found, caveat = _without_model(survey, problem)
    else:
        found, caveat = _reviewed(Review(likelihood.resolve(problem), survey, problem))
    advice = explanation.advice(found, problem, survey, sites)
    return replace(found, trust=explanation.trust(found, caveat), advice=advice)


def _reviewed(review: Review) -> tuple[Topology, str | None]:
    fitted, survey, problem = review.fitted, review.survey, review.problem
    found = with_noiseless_nodes(consensus.from_both(review), problem)
    reasons = [*fitted.method["reasons"], explanation.survey_reason(survey, problem), explanation.review_reason(review)]
    method = {
        "chosen": "likelihood" if review.is_complete else "consensus",
        **fitted.method,
        "baselines": survey.scores.kind,
        "agreement": review.explained,
        "reasons": reasons,
    }
    warnings = fitted.warnings
    if review.objection:
        warnings = (
            *(warning for warning in warnings if warning.startswith(STILL_TRUE)),
            f"The model fits badly: {review.objection}. The system may be nonlinear, or driven from outside. The graph "
            "rests on simpler methods, which find no hidden node and may link the neighbours of one.",
        )
    return replace(found, method=method, warnings=warnings), review.objection or review.reservation


def _without_model(survey: Survey, problem: Problem) -> tuple[Topology, str | None]:
    reasons = [explanation.survey_reason(survey, problem)]
    method = {"chosen": "consensus", "model": "none", "baselines": survey.scores.kind, "reasons": reasons}
    caveat = f"only {len(problem.spectrum.channels)} of the channels vary independently"
    return replace(with_copies(consensus.from_baselines(survey, problem), problem), method=method), caveat


def _unsurveyed(fitted: Topology, problem: Problem) -> tuple[Topology, str | None]:
    reason = f"Beyond {MAX_SURVEYED} channels no baseline is run, so the confidences rest on the model's own tests."
    method = {"chosen": "likelihood", **fitted.method, "reasons": [*fitted.method["reasons"], reason]}
    fits = fitted.method.get("misfit", float("inf")) <= MAX_MISFIT.get(fitted.method["model"], 0)
    caveat = None if fits else "the model fits badly"
    return replace(consensus.unchecked(fitted, problem, believed=fits), method=method), caveat
