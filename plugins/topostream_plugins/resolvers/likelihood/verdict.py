"""Turns a solution into a topology that says what was chosen, why, and what to beware of."""

import math
from dataclasses import replace
from itertools import count, islice
from typing import Any

import numpy as np

from topostream import Node, Problem, Topology
from topostream_plugins.resolvers.likelihood.delayed_model import OWN_LAGS, DelayedModel
from topostream_plugins.resolvers.likelihood.diffusive_links import conserves
from topostream_plugins.resolvers.likelihood.diffusive_search import is_credible, is_from_differences
from topostream_plugins.resolvers.likelihood.edges import delayed_edges, diffusive_edges
from topostream_plugins.resolvers.likelihood.extras import COMMON_DRIFT, EXTRAS
from topostream_plugins.resolvers.likelihood.rules import Rules
from topostream_plugins.resolvers.likelihood.solving import Solution
from topostream_plugins.resolvers.likelihood.target import Target
from topostream_plugins.resolvers.real import Real
from topostream_plugins.resolvers.significance import critical_z

POOR_DISPERSION = {"delayed": 1.5, "diffusive": 4.0}
"""A grid is never quite diffusive, and that model's tests allow for it."""
FEW_SAMPLES_STRENGTH = 0.15
FULL_WEIGHT = 0.3


def describe(solution: Solution, problem: Problem, rules: Rules) -> Topology:
    fit, channels = solution.fit, problem.spectrum.channels
    # A reference distorts the spectrum itself, so there even a poor model is the better guide.
    if solution.coupling == "diffusive" and not (is_credible(fit) or problem.relative):
        cause = f"The best sparse model misses the spectrum by {fit.dispersion:.1f} times what chance allows"
        return without_model(problem, cause, misfit=fit.dispersion)
    names = (*channels, *hidden_names(channels, fit.model.n_hidden))
    hidden = [
        Node(name, True, support) for name, support in zip(names[len(channels) :], solution.supports, strict=True)
    ]
    if isinstance(fit.model, DelayedModel):
        edges, method = delayed_edges(fit, names), _delayed_method(fit.model)
    else:
        edges, method = diffusive_edges(fit, names), _diffusive_method(solution)
    weakest = critical_z(rules.pair_alpha) / math.sqrt(fit.target.samples)
    method |= {"misfit": fit.dispersion, "band": _trusted_band(fit.target), "threshold": weakest}
    method["reasons"] = [
        *filter(None, [solution.rival]),
        *method["reasons"],
        f"The model misses the spectrum by {fit.dispersion:.1f} times what chance allows"
        + (", and the tests count the samples for that much less." if fit.dispersion > 1 else ", so it fits."),
        f"At alpha {problem.alpha:g}, a link must be worth a partial correlation of about {weakest:.2g} or more.",
    ]
    order = {name: k for k, name in enumerate(names)}
    edges.sort(key=lambda edge: sorted((order[edge.source], order[edge.target])))
    return Topology((*map(Node, channels), *hidden), tuple(edges), _warnings(solution, problem, weakest), method)


def hidden_names(channels: tuple[str, ...], wanted: int) -> list[str]:
    return list(islice((name for k in count(1) if (name := f"hidden-{k}") not in channels), wanted))


def unidentifiable(topology: Topology) -> tuple[str, ...]:
    return tuple(
        f"The hidden node between {' and '.join(sorted(around))} has only two neighbours, so it cannot be told from "
        "a direct link with dynamics of its own."
        for around in map(topology.neighbours, topology.hidden)
        if len(around) < 3
    )


def without_model(problem: Problem, cause: str, **details: float) -> Topology:
    found = Real().resolve(problem)
    reason = f"{cause}, so links are read from the spectrum itself."
    warning = f"{reason} No hidden node can be found that way, and the p-values are too small."
    method = {**found.method, "model": "none", **details, "reasons": [reason, *found.method["reasons"]]}
    return replace(found, method=method, warnings=(warning,))


def _delayed_method(model: DelayedModel) -> dict[str, Any]:
    lags = model.links[:, 2]
    order, extras = int(lags.max(initial=OWN_LAGS)), [extra.name for extra in EXTRAS if extra.size_in(model)]
    reasons = [f"The model is delayed: directed links at lags up to {order}, each kept by its own test."]
    if same_instant := int((lags == 0).sum()):
        reasons.append(f"{same_instant} of its links act within a sample.")
    if extras:
        reasons.append(f"It fits significantly better with {' and '.join(extras)}.")
    return {"model": "delayed", "order": order, "includes": extras, "reasons": reasons}


def _diffusive_method(solution: Solution) -> dict[str, Any]:
    reasons = ["The model is diffusive: symmetric links that act within a sample, seen through sensor noise."]
    if conserves(solution.fit.model):
        reasons.append("Most nodes pass on all that they receive, as a grid's buses do, so weak links can be trusted.")
    includes = ["coloured noise", "sensor noise", *[COMMON_DRIFT.name] * bool(solution.fit.model.drift.any())]
    return {"model": "diffusive", "includes": includes, "reasons": reasons}


def _trusted_band(target: Target) -> list[float]:
    """In cycles a sample."""
    share = target.weights / target.band_samples
    trusted = target.frequencies[share >= FULL_WEIGHT * share.max()] / (2 * np.pi)
    return [float(trusted[0]), float(trusted[-1])]


def _warnings(solution: Solution, problem: Problem, weakest: float) -> tuple[str, ...]:
    warnings = []
    if solution.fit.dispersion > POOR_DISPERSION[solution.coupling]:
        warnings.append(
            f"The model fits badly, at {solution.fit.dispersion:.1f} times what chance allows: the system may be "
            "nonlinear or may have changed. Weak edges and hidden nodes may be false."
        )
    if solution.coupling == "diffusive" and solution.fit.target.only_differences and is_from_differences(solution.fit):
        warnings.append(
            "The channels are few and only their differences tell anything, so no hidden node was looked for, "
            "and in a grid an edge between two generator buses may be false."
        )
    if weakest > FEW_SAMPLES_STRENGTH:
        needed = problem.spectrum.samples * (weakest / 0.1) ** 2
        warnings.append(
            f"The samples are few: links weaker than {min(weakest, 1):.2f}, and most hidden nodes, will be missed. "
            f"About {float(f'{needed:.2g}'):,.0f} samples would show links of 0.1."
        )
    return tuple(warnings)
