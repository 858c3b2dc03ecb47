"""Fits the kinds of model that are worth it, from scratch or from the last answer, and picks one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from topostream import Indices, Problem, RealArray
from topostream_plugins.resolvers.likelihood.budget import BUDGET
from topostream_plugins.resolvers.likelihood.character import Coupling, Plan
from topostream_plugins.resolvers.likelihood.delayed_model import DelayedModel
from topostream_plugins.resolvers.likelihood.delayed_search import DelayedSearch
from topostream_plugins.resolvers.likelihood.diffusive_links import conserves
from topostream_plugins.resolvers.likelihood.diffusive_model import DiffusiveModel
from topostream_plugins.resolvers.likelihood.diffusive_search import DiffusiveSearch, is_credible, is_from_differences
from topostream_plugins.resolvers.likelihood.fit import Fit
from topostream_plugins.resolvers.likelihood.model import Model
from topostream_plugins.resolvers.likelihood.rules import Rules
from topostream_plugins.resolvers.likelihood.target import Grid, Target

STALE_GROWTH = 2.0
"""With this many times the samples of the last full search, finer structure may show."""
STALE_MISFIT = 1.5
COMPARISON_GRID = Grid(bands=20, stretch=0.6, trusted_gain=60.0)
MAX_EXTRA_PAIRS = 1.25
MAX_LINKS_PER_PAIR = 2.2
MANY_TRIANGLES = 0.4
PAIR_WORTH = 45.0
"""In deviance: what each link counts between two models of differences."""
HOPELESS_LINKS = 1.6
HOPELESS_DISPERSION = 2.0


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

    def resume(self, problem: Problem, rules: Rules, plan: Plan) -> Solution | None:
        """None if too much has changed for the old model to be a good start."""
        spectrum = problem.spectrum
        grown = spectrum.samples > STALE_GROWTH * self.searched_at
        if grown or spectrum.channels != self.channels or self.coupling not in plan.couplings:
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


def search(problem: Problem, rules: Rules, plan: Plan, blankets: list[Indices]) -> Solution:
    """Where both kinds are planned, the delayed model is fitted only if the diffusive one leaves room for doubt."""
    samples, delayed = problem.spectrum.samples, DelayedSearch(rules)
    if "diffusive" not in plan.couplings:
        return Solution(*delayed.complete(delayed.sketch(problem), blankets), samples)
    with BUDGET.get().stage("fitting the diffusive model", 0.8 if "delayed" in plan.couplings else 1):
        diffusive = Solution(*DiffusiveSearch(rules).solve(problem), samples)
    if "delayed" not in plan.couplings or _is_convincing(diffusive.fit, plan):
        return diffusive
    sketch = delayed.sketch(problem)
    if _is_hopeless(sketch, diffusive.fit):
        return diffusive
    return _better(problem, diffusive, Solution(*delayed.complete(sketch, blankets), samples))


def _is_hopeless(sketch: Fit[DelayedModel], rival: Fit[DiffusiveModel]) -> bool:
    """Against a model that fits differences, a far denser one cannot win."""
    is_dense = len(sketch.model.links) > HOPELESS_LINKS * max(len(rival.model.links), rival.model.n_observed)
    return is_dense and is_from_differences(rival) and rival.dispersion < HOPELESS_DISPERSION


def _is_convincing(fit: Fit[DiffusiveModel], plan: Plan) -> bool:
    if not plan.fast or is_from_differences(fit):
        return False
    if fit.model.drift.size and fit.dispersion > STALE_MISFIT and not conserves(fit.model):
        return False
    # A hidden parent that acts with a delay makes its children look like a clique of fast links.
    linked = (fit.model.conductances() > 0).astype(float)
    in_triangles = (linked @ linked * linked > 0).sum() / max(linked.sum(), 1)
    return conserves(fit.model) or not is_credible(fit) or in_triangles < MANY_TRIANGLES


def _better(problem: Problem, diffusive: Solution, delayed: Solution) -> Solution:
    """The delayed model can fit anything by adding links, so a closer fit alone does not win."""
    fits = [Fit(s.fit.model, Target.of(problem, COMPARISON_GRID, s.fit.target.scale)) for s in (diffusive, delayed)]
    misfits, sizes = [fit.dispersion for fit in fits], [len(fit.model.pairs()) for fit in fits]
    simple = len(delayed.fit.model.links) <= MAX_LINKS_PER_PAIR * sizes[1]
    alone_fits = simple and misfits[1] < 1 and misfits[0] > STALE_MISFIT * misfits[1]
    if is_from_differences(diffusive.fit):
        # Differences are few enough for either model to fit them, so the sparser one is believed.
        saved, n = sizes[0] - len(delayed.fit.model.links), len(problem.spectrum.channels)
        is_cheaper = fits[1].deviance < fits[0].deviance + PAIR_WORTH * saved
        wins = (is_cheaper or alone_fits) and sizes[1] <= max(sizes[0], n - 1) + is_cheaper
    else:
        is_bought = sizes[1] > 2 * sizes[0] and misfits[0] < HOPELESS_DISPERSION
        is_closer = misfits[1] < misfits[0] and sizes[1] <= MAX_EXTRA_PAIRS * sizes[0]
        wins = is_closer or (alone_fits and not is_bought)
    rival = (
        f"A diffusive model needs {sizes[0]} links for a misfit of {misfits[0]:.2f} times chance, "
        f"and a delayed one {sizes[1]} for {misfits[1]:.2f}."
    )
    return replace(delayed if wins else diffusive, rival=rival)
