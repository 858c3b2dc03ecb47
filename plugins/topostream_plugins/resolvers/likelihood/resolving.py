"""From a problem to its topology, whole or patch by patch."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from topostream import Indices, Problem, Topology, theory
from topostream_plugins.resolvers.likelihood.budget import BUDGET, WorkBudget
from topostream_plugins.resolvers.likelihood.character import Coupling, Plan
from topostream_plugins.resolvers.likelihood.passband import passband_edge
from topostream_plugins.resolvers.likelihood.patches import (
    PATCH_CHANNELS,
    WHOLE_UP_TO_CHANNELS,
    Patch,
    cut,
    find_blankets,
    stitch,
)
from topostream_plugins.resolvers.likelihood.rules import Rules
from topostream_plugins.resolvers.likelihood.solving import WarmStart, search
from topostream_plugins.resolvers.likelihood.verdict import describe, unidentifiable, without_model

MAX_THREADS = 8
FALSE_MEMBERS = 0.2
"""Of each channel's blanket. A false one costs a little time; a missing one may cost a link."""
FALSE_NEWCOMERS = 1e-7
"""A channel that joins a blanket later costs its patch a search from scratch."""


@dataclass(frozen=True, eq=False)
class Patchwork:
    """The warm start of a network that is solved in patches."""

    channels: tuple[str, ...]
    patches: list[Patch]
    starts: list[object]


def resolve(problem: Problem, rules: Rules, coupling: Coupling | None, *, from_split: bool) -> Topology:
    plan = Plan.of(problem, coupling)
    reasons = [plan.reason]
    if plan.couplings == ("delayed",) and (edge := passband_edge(problem)):
        problem = replace(problem, band=(problem.band[0], edge))
        reasons.append(
            f"All channels are filtered above {edge / (2 * np.pi):.2g} cycles a sample, so the fit ends there."
        )
    start = problem.previous.warm_start if problem.previous else None
    solve = _in_patches if len(problem.spectrum.channels) > WHOLE_UP_TO_CHANNELS else _whole
    found = solve(problem, rules, plan, start, from_split)
    method = {**found.method, "reasons": [*reasons, *found.method["reasons"]]}
    return replace(found, method=method, warnings=found.warnings + unidentifiable(found))


def _whole(problem: Problem, rules: Rules, plan: Plan, start: object, from_split: bool) -> Topology:
    budget = WorkBudget(problem.effort * (2.5 * rules.core.all() + 0.03 * int(rules.core.sum())))
    token = BUDGET.set(budget)
    problem.progress("fitting a model of the network", 0.0)
    try:
        found = _fitted(problem, rules, plan, start, from_split)
    finally:
        BUDGET.reset(token)
    stopped = bool(budget.exhausted or budget.cut_short)
    warning = "The search ran out of its budget of work, so it may have missed edges. Raise --effort to search on."
    method = {**found.method, "stopped_early": stopped, "work": float(budget.spent)}
    return replace(found, method=method, warnings=found.warnings + (warning,) * stopped)


def _fitted(problem: Problem, rules: Rules, plan: Plan, start: object, from_split: bool) -> Topology:
    try:
        solution = start.resume(problem, rules, plan) if isinstance(start, WarmStart) else None
        solution = solution or search(problem, rules, plan, _split_blankets(problem) if from_split else [])
        found = describe(solution, problem, rules)
    except np.linalg.LinAlgError:
        return without_model(problem, "The spectrum is too nearly singular for a model to be fitted")
    return replace(found, warm_start=WarmStart.of(solution, problem.spectrum.channels))


def _in_patches(problem: Problem, rules: Rules, plan: Plan, start: object, from_split: bool) -> Topology:
    spectrum = problem.spectrum
    if isinstance(start, Patchwork) and start.channels == spectrum.channels:
        blankets = find_blankets(problem, rules, FALSE_NEWCOMERS)
        patches, starts = [patch.covering(blankets) for patch in start.patches], start.starts
    else:
        patches = cut(find_blankets(problem, rules, FALSE_MEMBERS))
        starts = [None] * len(patches)

    def solve(patch: Patch, warm: object) -> Topology:
        part = replace(problem, spectrum=spectrum.select(patch.channels))
        return _whole(part, rules.within(patch.channels, patch.core), plan, warm, from_split)

    with ThreadPoolExecutor(min(os.cpu_count() or 1, MAX_THREADS)) as pool:
        found = list(pool.map(solve, patches, starts))
    patchwork = Patchwork(spectrum.channels, patches, [topology.warm_start for topology in found])
    # Patches only grow, so they are cut afresh once one has doubled.
    keep = max(len(patch.channels) for patch in patches) < 2 * PATCH_CHANNELS
    return replace(stitch(spectrum.channels, patches, found), warm_start=patchwork if keep else None)


def _split_blankets(problem: Problem) -> list[Indices]:
    """The neighbours of the hidden nodes that the decomposer's split shows."""
    found = theory.reconstruct(problem)
    return [np.flatnonzero(np.isin(problem.spectrum.channels, list(found.neighbours(node)))) for node in found.hidden]
