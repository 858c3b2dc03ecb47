"""Turns a chosen model into a topology that says what was chosen, why, and what to beware of."""

import math
from collections import Counter
from dataclasses import replace
from itertools import count, islice
from typing import Any

import numpy as np

from topostream import Node, Problem, Topology
from topostream_plugins.resolvers.likelihood.choice import ChosenModel
from topostream_plugins.resolvers.likelihood.family import PairTest, SearchTask
from topostream_plugins.resolvers.likelihood.tuning import LikelihoodTuning
from topostream_plugins.resolvers.likelihood.whittle.budget import WorkBudget, logger
from topostream_plugins.resolvers.likelihood.whittle.fit import WhittleFit
from topostream_plugins.resolvers.likelihood.whittle.quadratic import QuadraticDeviance
from topostream_plugins.resolvers.likelihood.whittle.spectrum import WhitenedSpectrum
from topostream_plugins.resolvers.real import Real
from topostream_plugins.resolvers.significance import chance_above


def describe(chosen: ChosenModel) -> Topology:
    """The topology of a model: its significant edges, its hidden nodes, and the reasons and warnings."""
    family, fit, task = chosen.family, chosen.network.fit, chosen.family.task
    problem, channels = task.problem, task.problem.spectrum.channels
    if not family.is_credible(fit):
        cause = f"The best sparse model misses the spectrum by {fit.misfit:.1f} times what chance allows"
        return without_model(problem, cause, misfit=fit.misfit)
    tests = significant_pairs(fit, task)
    shown = sorted({end for test in tests for end in (test.first, test.second) if end >= len(channels)})
    hidden = {
        node: Node(name, True, chosen.network.supports[node - len(channels)])
        for node, name in zip(shown, hidden_names(channels, len(shown)), strict=True)
    }
    names = [*channels, *(hidden[node].id if node in hidden else "" for node in fit.model.hidden)]
    account, weakest = family.account(fit), task.constraints.pair_z / math.sqrt(fit.spectrum.samples)
    reasons = [
        *chosen.reasons,
        *account.reasons,
        f"The model misses the spectrum by {fit.misfit:.1f} times what chance allows"
        + (", so it fits." if fit.is_good else ", and the tests count the samples for less on that account."),
        f"At alpha {problem.alpha:g}, a link must be worth a partial correlation of about {weakest:.2g} or more.",
    ]
    method = {
        "model": family.name,
        **account.details,
        "misfit": fit.misfit,
        "band": _trusted_band(fit.spectrum),
        "threshold": weakest,
        "reasons": reasons,
    }
    warnings = (*_misfit_warning(chosen), *account.warnings, *_few_samples_warning(problem, weakest))
    return Topology((*map(Node, channels), *hidden.values()), tuple(family.edges(fit, tests, names)), warnings, method)


def significant_pairs(fit: WhittleFit[Any], task: SearchTask) -> list[PairTest]:
    """The tests of the linked pairs that are required, or whose p-value is at most alpha.

    A search can end with others, when it ran out of work or when several links stand in for each other. The least
    significant is dropped first, and the rest are tested again without it. A hidden node's last edge goes too.
    """
    quadratic, known, n = QuadraticDeviance(fit), task.constraints.known, fit.model.n_observed
    pairs = dict(sorted(fit.model.pairs.items()))
    while True:
        tests = [_test(quadratic, pair, rows) for pair, rows in pairs.items()]
        degrees = Counter(end for pair in pairs for end in pair)
        doubtful = [
            test
            for test in tests
            if (test.p_value > task.problem.alpha and not (test.second < n and known[test.first, test.second] > 0))
            or any(end >= n and degrees[end] < 2 for end in (test.first, test.second))
        ]
        if not doubtful:
            return tests
        worst = max(doubtful, key=lambda test: test.p_value)
        logger.debug("left out the edge %d-%d, whose p-value is %.2g", worst.first, worst.second, worst.p_value)
        for row in pairs.pop((worst.first, worst.second)):
            quadratic.toggle(row)


def without_model(problem: Problem, cause: str, **details: float) -> Topology:
    """The edges that the ``real`` resolver reads from the spectrum, with a warning that names the ``cause``."""
    found = Real().resolve(problem)
    reason = f"{cause}, so links are read from the spectrum itself."
    warning = f"{reason} No hidden node can be found that way, and the p-values are too small."
    method = {**found.method, "model": "none", **details, "reasons": [reason, *found.method["reasons"]]}
    return replace(found, method=method, warnings=(warning,))


def with_search_notes(found: Topology, reason: str, budget: WorkBudget) -> Topology:
    """The topology with what holds of the whole solve: its first reason, its work, and the last warnings."""
    warnings = [
        f"The hidden node between {' and '.join(sorted(around))} has only two neighbours, so it cannot be told from "
        "a direct link with dynamics of its own."
        for around in map(found.neighbours, found.hidden)
        if len(around) == 2
    ]
    if budget.cut_short:
        warnings.append(
            f"The search stopped early, when its budget of work ran out while {budget.cut_short[0]}. Weak edges and "
            "hidden nodes may be missing or false. Raise --effort to let it search for longer."
        )
    method = {
        **found.method,
        "reasons": [reason, *found.method["reasons"]],
        "work": budget.spent,
        "stopped_early": bool(budget.cut_short),
    }
    return replace(found, method=method, warnings=(*found.warnings, *warnings))


def hidden_names(channels: tuple[str, ...], wanted: int) -> list[str]:
    """Names for hidden nodes that no channel has."""
    return list(islice((name for k in count(1) if (name := f"hidden-{k}") not in channels), wanted))


def _test(quadratic: QuadraticDeviance[Any], pair: tuple[int, int], rows: list[int]) -> PairTest:
    from scipy.special import chdtrc

    if quadratic.fit.model.positive_links and len(rows) == 1:
        z = float(quadratic.z[rows[0]])
        return PairTest(*pair, rows, z**2, chance_above(z))
    chi_square = quadratic.chi_square(rows)
    return PairTest(*pair, rows, chi_square, float(chdtrc(len(rows), chi_square)))


def _trusted_band(spectrum: WhitenedSpectrum) -> list[float]:
    """The frequencies that misfit has discounted least, in cycles a sample."""
    share = spectrum.weights / spectrum.band_samples
    trusted = spectrum.frequencies[share >= share.max() / 3] / (2 * np.pi)
    return [float(trusted[0]), float(trusted[-1])]


def _misfit_warning(chosen: ChosenModel) -> list[str]:
    if (misfit := chosen.network.fit.misfit) <= chosen.family.poor_misfit:
        return []
    return [
        f"The model fits badly, at {misfit:.1f} times what chance allows: the system may be nonlinear or may have "
        "changed. Weak edges and hidden nodes may be false."
    ]


def _few_samples_warning(problem: Problem, weakest: float) -> list[str]:
    if weakest <= LikelihoodTuning.few_samples_strength:
        return []
    needed = problem.spectrum.samples * (10 * weakest) ** 2
    return [
        f"The samples are few: links weaker than {min(weakest, 1):.2f}, and most hidden nodes, will be missed. "
        f"About {float(f'{needed:.2g}'):,.0f} samples would show links of 0.1."
    ]
