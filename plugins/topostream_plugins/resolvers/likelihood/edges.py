"""Reads a fitted model's links as edges, each with its strength, p-value and direction."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from topostream import Edge
from topostream_plugins.resolvers.likelihood.delayed_model import DelayedModel
from topostream_plugins.resolvers.likelihood.diffusive_model import DiffusiveModel
from topostream_plugins.resolvers.likelihood.fit import Fit
from topostream_plugins.resolvers.likelihood.quadratic import Quadratic
from topostream_plugins.resolvers.significance import chance_above

DECIDED_CHI_SQUARE = 16.0
"""For each link that claims a direction."""


def diffusive_edges(fit: Fit[DiffusiveModel], names: Sequence[str]) -> list[Edge]:
    """Strength is the link's weight against all that pulls on its two ends."""
    model = fit.model
    pulls = model.degrees + np.abs(model.own[:, 0])
    strengths = model.weights / np.sqrt(pulls[model.links[:, :2]].prod(axis=1)).clip(min=1e-12)
    return [
        Edge(names[first], names[second], min(float(strength), 1.0), chance_above(z))
        for (first, second, _), strength, z in zip(model.links.tolist(), strengths, Quadratic(fit).z, strict=True)
    ]


def delayed_edges(fit: Fit[DelayedModel], names: Sequence[str]) -> list[Edge]:
    """Strength is the partial correlation that would give the same evidence."""
    from scipy.special import chdtrc

    links = fit.model.links
    quadratic, tests = Quadratic(fit), _direction_tests(fit)
    edges = []
    for (first, second), rows in fit.model.pairs().items():
        evidence = quadratic.chi_square(rows)
        forward, backward = (
            any(tests[row] > DECIDED_CHI_SQUARE for row in rows if links[row, 1] == origin)
            for origin in (first, second)
        )
        direction: Literal["both", "forward", "unknown"] = (
            "both" if forward and backward else "forward" if forward or backward else "unknown"
        )
        source, target = (second, first) if backward and not forward else (first, second)
        strength = math.sqrt(-math.expm1(-evidence / fit.target.samples))
        edges.append(Edge(names[source], names[target], strength, float(chdtrc(len(rows), evidence)), direction))
    return edges


def _direction_tests(fit: Fit[DelayedModel]) -> list[float]:
    """Each link's evidence beside its pair's other direction. At lag 0 the reverse may do as well, so it is added."""
    links = fit.model.links
    present = set(map(tuple, links.tolist()))
    reverses = [[origin, to, 0] for to, origin, lag in links.tolist() if not lag and (origin, to, 0) not in present]
    quadratic = Quadratic(fit, np.array(reverses, np.intp).reshape(-1, 3))
    with_reverse = quadratic.wald_after_adding()
    tests = []
    for row, (to, origin, lag) in enumerate(links.tolist()):
        if [origin, to, lag] in reverses:
            tests.append(float(with_reverse[row, reverses.index([origin, to, lag])]))
        else:
            # Neighbouring lags share their evidence, so they are tested together.
            same_way = np.flatnonzero((links[:, :2] == [to, origin]).all(axis=1) & ((links[:, 2] > 0) == (lag > 0)))
            tests.append(quadratic.chi_square(same_way.tolist()) / len(same_way))
    return tests
