"""Fits the kinds of model that are worth it, from scratch or from the last answer, and picks one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from topostream import Indices, Problem, RealArray
from topostream_plugins.resolvers.likelihood.character import Coupling
from topostream_plugins.resolvers.likelihood.delayed_model import DelayedModel
from topostream_plugins.resolvers.likelihood.delayed_search import DelayedSearch
from topostream_plugins.resolvers.likelihood.diffusive_search import DiffusiveSearch
from topostream_plugins.resolvers.likelihood.fit import Fit
from topostream_plugins.resolvers.likelihood.model import Model
from topostream_plugins.resolvers.likelihood.rules import Rules
from topostream_plugins.resolvers.likelihood.target import Grid, Target

STALE_GROWTH = 2.0
"""With this many times the samples of the last full search, finer structure may show."""
STALE_MISFIT = 1.5
COMPARISON_GRID = Grid(bands=20, stretch=0.6, trusted_gain=60.0)
MOST_EXTRA_PAIRS = 1.25


@dataclass(frozen=True, eq=False)
class Solution:
    fit: Fit[Any]
    supports: list[float]
    """For each hidden node, the log-likelihood gained with it, net of its price."""
    searched_at: float
    """The samples that the last full search had."""
    rival: str | None = None
    """Why the other kind of model lost, if it was fitted."""

    @property
    def coupling(self) -> Coupling:
        return "delayed" if isinstance(self.fit.model, DelayedModel) else "diffusive"


@dataclass(frozen=True, eq=False)
class WarmStart:
    """The small part of a solution that the next solve needs."""

    channels: tuple[str, ...]
    coupling: Coupling
    model: Model
    grid: Grid
    scale: RealArray
    dispersion: float
    supports: list[float]
    searched_at: float

    @classmethod
    def of(cls, solution: Solution, channels: tuple[str, ...]) -> "WarmStart":
        fit, target = solution.fit, solution.fit.target
        rest = fit.dispersion, solution.supports, solution.searched_at
        return cls(channels, solution.coupling, fit.model, target.grid, target.scale, *rest)

    def resume(self, problem: Problem, rules: Rules, couplings: tuple[Coupling, ...]) -> Solution | None:
        """None if too much has changed for the old model to be a good start."""
        spectrum = problem.spectrum
        grown = spectrum.samples > STALE_GROWTH * self.searched_at
        if grown or spectrum.channels != self.channels or self.coupling not in couplings:
            return None
        fit: Fit[Any] = Fit(self.model, Target.of(problem, self.grid, self.scale))
        if not np.isfinite(fit.objective):
            return None
        if self.coupling == "delayed":
            fit, supports = DelayedSearch(rules).update(fit, self.supports)
        else:
            fit, supports = DiffusiveSearch(rules).update(problem, fit, self.supports)
        still_fits = fit.dispersion < STALE_MISFIT * self.dispersion
        return Solution(fit, supports, self.searched_at) if still_fits else None


def search(problem: Problem, rules: Rules, couplings: tuple[Coupling, ...], blankets: list[Indices]) -> Solution:
    found: dict[Coupling, Solution] = {}
    if "diffusive" in couplings:
        found["diffusive"] = Solution(*DiffusiveSearch(rules).solve(problem), problem.spectrum.samples)
    if "delayed" in couplings:
        found["delayed"] = Solution(*DelayedSearch(rules).solve(problem, blankets), problem.spectrum.samples)
    return _better(problem, found["diffusive"], found["delayed"]) if len(found) > 1 else found[couplings[0]]


def _better(problem: Problem, diffusive: Solution, delayed: Solution) -> Solution:
    """The delayed model can fit anything by adding links, so a closer fit alone does not win."""
    fits = [Fit(s.fit.model, Target.of(problem, COMPARISON_GRID, s.fit.target.scale)) for s in (diffusive, delayed)]
    misfits, sizes = [fit.dispersion for fit in fits], [len(fit.model.pairs()) for fit in fits]
    closer_and_no_larger = misfits[1] < misfits[0] and sizes[1] <= MOST_EXTRA_PAIRS * sizes[0]
    alone_fits = misfits[1] < 1 and misfits[0] > STALE_MISFIT * misfits[1]
    rival = (
        f"A diffusive model needs {sizes[0]} links for a misfit of {misfits[0]:.2f} times chance, "
        f"and a delayed one {sizes[1]} for {misfits[1]:.2f}."
    )
    return replace(delayed if closer_and_no_larger or alone_fits else diffusive, rival=rival)
