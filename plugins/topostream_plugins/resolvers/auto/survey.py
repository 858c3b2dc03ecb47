"""Runs the baselines that suit the data, on the spectrum and on the raw steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from topostream import Problem, RealArray, Spectrum
from topostream_plugins.resolvers.auto.exact_relations import distinct_channels
from topostream_plugins.resolvers.auto.scores import PairScores, attraction_scores, prediction_scores
from topostream_plugins.resolvers.auto.stability import Stability
from topostream_plugins.resolvers.auto.step_sums import LEVELLED, PLAIN, StepSums
from topostream_plugins.resolvers.baselines.covariances import (
    SPANS,
    level_covariance,
    partial_correlation,
    step_covariance,
)

MOSTLY_ATTRACTING = 0.55
"""Delayed links, and links of either sign, leave half of the coupling or less as attraction without delay."""
CLOSE_PARTNER = 0.5
"""The partial correlation between neighbours in a chain that conserves what flows along it."""
LOW_RANK = 0.6
"""With at most this share of the channels independent, those that are say little about the network."""
LOW_RANK_IF_ATTRACTING = 0.85
"""The same for attracting channels, where an exact relation is likelier a node without noise than a computed total."""
MIN_RELATIONS = 3
"""Fewer exact relations than this are taken one by one."""


@dataclass(frozen=True, eq=False)
class RawSteps:
    """The sums of a stream's raw steps: over all its rows, and over each half where there are halves."""

    whole: StepSums
    halves: tuple[StepSums, ...] = ()

    @classmethod
    def of(cls, whole: StepSums, stretches: Sequence[StepSums]) -> Self:
        halves = whole.empty(), whole.empty()
        for number, stretch in enumerate(stretches):
            halves[number % 2].merge(stretch)
        return cls(whole, halves if len(stretches) > 1 else ())


@dataclass(frozen=True, eq=False)
class Survey:
    """What can be said of a network without a model of it."""

    scores: PairScores
    stability: Stability
    low_rank: bool = False
    """True if the scores cover channels that the spectrum lacks, and no model of the others is worth fitting."""

    @classmethod
    def of(cls, problem: Problem, raw: RawSteps | None = None) -> Self:
        spectrum, stability = problem.spectrum, Stability.of(problem)
        attracting = stability.attracting > MOSTLY_ATTRACTING
        # Raw steps hold every frequency.
        if problem.band != (0.0, np.pi):
            raw = None
        raw_steps = raw.whole.covariances(problem.unreduced.channels, PLAIN) if raw and problem.unreduced else []
        channels = distinct_channels(problem, *raw_steps[:1])
        rank, most = len(spectrum.channels), LOW_RANK_IF_ATTRACTING if attracting else LOW_RANK
        if rank <= min(most * len(channels), len(channels) - MIN_RELATIONS):
            return cls(_low_rank_scores(problem, channels, raw), stability, low_rank=True)
        prediction = prediction_scores(problem, stability)
        if not (attracting or _follow_closely(spectrum, problem.band)):
            return cls(prediction, stability)
        views = [_filtered_views(part, problem.band) for part in (spectrum, *stability.halves)]
        # They also hold what a reference has put in, which the spectrum has drowned.
        if raw and not problem.relative and len(raw.halves) >= len(stability.halves):
            for some, sums in zip(views, (raw.whole, *raw.halves), strict=False):
                some += sums.covariances(spectrum.channels, LEVELLED)
        return cls(
            _scores(spectrum.channels, views, problem).seconded_by(prediction, 1 - stability.attracting), stability
        )


def _follow_closely(spectrum: Spectrum, band: tuple[float, float]) -> bool:
    """Whether most channels' levels are all but set by their neighbours', as in a flow, however late it arrives."""
    return bool(np.median(partial_correlation(level_covariance(spectrum, band)).max(axis=1)) > CLOSE_PARTNER)


def _filtered_views(spectrum: Spectrum, band: tuple[float, float]) -> list[RealArray]:
    return [*(step_covariance(spectrum, band, span) for span in SPANS), level_covariance(spectrum, band)]


def _low_rank_scores(problem: Problem, channels: Sequence[str], raw: RawSteps | None) -> PairScores:
    """From raw steps if possible: conditioning takes a free oscillation for a disturbance, and removes it."""
    parts = (raw.whole, *raw.halves) if raw else ()
    views = [sums.covariances(channels, PLAIN) + sums.covariances(channels, LEVELLED) for sums in parts]
    if not (views and views[0]):
        spectrum = problem.unreduced or problem.spectrum
        chosen = [spectrum.channels.index(name) for name in channels]
        views = [[spectrum.step_covariance()[np.ix_(chosen, chosen)]]]
    return _scores(channels, views, problem)


def _scores(channels: Sequence[str], views: list[list[RealArray]], problem: Problem) -> PairScores:
    """``views`` are of the whole and then of any halves, which count only if they have each view."""
    whole, *halves = views
    return attraction_scores(channels, whole, halves if all(len(h) == len(whole) for h in halves) else [], problem)
