"""Fits the weights behind `auto`'s confidences to the simulated systems, and prints them for auto/weights.py.

The seeds differ from those that field.py scores. Run it after any change to the baselines or the likelihood resolver.
"""

import argparse
import json
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np
from field_systems import SYSTEMS
from scipy.optimize import minimize
from scipy.special import expit
from threadpoolctl import threadpool_limits

import topostream
from topostream import Mask, Problem, RealArray, Resolver, RunningSums, Site, SiteProblem, Topology
from topostream_plugins.resolvers.auto import consensus, weights
from topostream_plugins.resolvers.auto.review import Review
from topostream_plugins.resolvers.auto.step_sums import StepSums
from topostream_plugins.resolvers.auto.survey import RawSteps, Survey
from topostream_plugins.resolvers.likelihood import Likelihood

PENALTY = 0.05
"""In recordings' worth of log-likelihood, on each weight's squared distance from 1, or from 0 if it may be negative."""
MIN_EDGES = 10
"""Each recording counts the same, unless it has fewer edges than this."""
REPEATS = {"shared-causes": 3}
"""This system counts several times, since hardly a measured recording is without such causes."""
BOUNDS = {"base": (None, None), "lacking rank": (None, 0), "plainness": (None, 0)}
"""Every other sign is one in an edge's favour, so its weight may not be negative."""


@dataclass(frozen=True, eq=False)
class Lesson:
    """One recording's evidence, and its true adjacency over the surveyed channels."""

    problem: Problem
    survey: Survey
    fitted: Topology | None
    truth: Mask


Rows = tuple[Mapping[str, RealArray], Mask, Mask]
"""Signs, the truth, and which pairs to learn from."""


def lesson(rows: RealArray, graph: "nx.Graph[int]") -> Lesson:
    """What `auto` would see in ``rows``."""
    seen: list[tuple[Problem, RawSteps]] = []

    class Witness(Resolver):
        def start_sums(self, sites: Sequence[Site]) -> Mapping[str, RunningSums]:
            return {"steps": StepSums.of(sites)}

        def resolve_sites(self, problem: SiteProblem) -> Topology | None:
            whole, *stretches = (s for sums in (problem.sums, *problem.stretches) for s in sums.values())
            if (spectral := problem.spectral()) and isinstance(whole, StepSums):
                seen.append((spectral, RawSteps.of(whole, [s for s in stretches if isinstance(s, StepSums)])))
            return None

        def resolve(self, problem: Problem) -> Topology:
            return Topology(())

    topostream.learn(rows, resolver=Witness())
    problem, raw = seen[-1]
    survey = Survey.of(problem, raw)
    numbers = [int(name) for name in survey.scores.channels]
    truth = np.array([[graph.has_edge(i, j) for j in numbers] for i in numbers])
    return Lesson(problem, survey, None if survey.low_rank else Likelihood().resolve(problem), truth)


def fit_all(lessons: Sequence[Lesson]) -> None:
    """Fill `weights.WEIGHTS`: first the baselines' tables, then those that join their odds with the model's answer."""
    for rows_of in (_baseline_rows, _model_rows):
        by_table: dict[str, list[Rows]] = defaultdict(list)
        for table, rows in (item for one in lessons for item in rows_of(one)):
            by_table[table].append(rows)
        weights.WEIGHTS.update({table: _fit(by_table[table]) for table in sorted(by_table)})


def _baseline_rows(one: Lesson) -> Iterator[tuple[str, Rows]]:
    scores = one.survey.scores
    yield scores.kind, (scores.signs, one.truth, np.ones_like(one.truth))


def _model_rows(one: Lesson) -> Iterator[tuple[str, Rows]]:
    if one.fitted:
        for table, signs, pairs in consensus.ballots(Review(one.fitted, one.survey, one.problem)):
            yield table, (signs, one.truth, pairs)


def _fit(recordings: Iterable[Rows]) -> dict[str, float]:
    """A logistic regression."""
    blocks, names = [], ["base"]
    for signs, truth, pairs in recordings:
        names, upper = ["base", *signs], np.triu(pairs, 1)
        share = np.full(truth.shape, 1 / max(truth.sum() / 2, MIN_EDGES))
        blocks.append(np.stack([truth, share, np.ones(truth.shape), *signs.values()])[:, upper])
    table = np.hstack(blocks)
    linked, shares, values = table[0], table[1], table[2:]
    prior = np.array([name not in BOUNDS for name in names], float)

    def loss(coefficients: RealArray) -> tuple[float, RealArray]:
        odds = coefficients @ values
        value = shares @ (np.logaddexp(0, odds) - linked * odds) + PENALTY / 2 * ((coefficients - prior) ** 2).sum()
        return value, values @ (shares * (expit(odds) - linked)) + PENALTY * (coefficients - prior)

    bounds = [BOUNDS.get(name, (0, None)) for name in names]
    best = minimize(loss, np.zeros(len(names)), jac=True, bounds=bounds).x
    return {name: round(float(weight), 2) for name, weight in zip(names, best, strict=True)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8, help="recordings of each system")
    seeds = parser.parse_args().seeds
    samples = (
        make(np.random.default_rng([k, zlib.crc32(name.encode())]))
        for name, make in SYSTEMS.items()
        for k in range(seeds * REPEATS.get(name, 1))
    )
    with threadpool_limits(1):
        fit_all([lesson(sample.rows, sample.graph) for sample in samples])
    print(json.dumps(weights.WEIGHTS, indent=4))


if __name__ == "__main__":
    main()
