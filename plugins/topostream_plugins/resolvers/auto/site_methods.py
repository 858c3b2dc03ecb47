"""The methods that work from what is measured at each site, and how `auto` takes turns among them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import ClassVar, Protocol

from topostream import Resolver, RunningSums, Site, SiteProblem, Topology
from topostream_plugins.resolvers.phasor import Phasor
from topostream_plugins.resolvers.tree import Tree

SITE_METHODS: tuple[type[Resolver], ...] = (Phasor, Tree)
"""In the order in which they are asked. Each is also a `SiteMethod`."""

Fallback = Callable[[], Topology | None]
"""Gives the answer of the methods that come later, or None if they have none yet. It solves at most once."""


class SiteMethod(Protocol):
    """A resolver that can tell whether it suits the data."""

    name: ClassVar[str]

    def start_sums(self, sites: Sequence[Site]) -> Mapping[str, RunningSums]:
        """Empty sums, or none where the sites do not suit."""

    def needs_spectrum(self, sites: Sequence[Site]) -> bool:
        """Whether the estimator should run for these sites."""

    def suggest(self, problem: SiteProblem, fallback: Fallback) -> Topology | None:
        """The graph, with confidence, trust and advice, or None unless the data say that this method fits."""


def united_sums(methods: Sequence[SiteMethod], sites: Sequence[Site]) -> dict[str, RunningSums]:
    """Every method's sums, each under its method's name so that no two clash."""
    return {f"{method.name}.{key}": sums for method in methods for key, sums in method.start_sums(sites).items()}


def first_suggestion(methods: Sequence[SiteMethod], problem: SiteProblem, last_resort: Fallback) -> Topology | None:
    """The answer of the first method that has sums and finds that it fits."""
    if not methods:
        return last_resort()
    method = methods[0]
    fallback = cache(lambda: first_suggestion(methods[1:], problem, last_resort))
    has_sums = any(key.startswith(f"{method.name}.") for key in problem.sums)
    if has_sums and (found := method.suggest(_share_of(method.name, problem), fallback)):
        return replace(found, method={"chosen": method.name, **found.method})
    return fallback()


def _share_of(name: str, problem: SiteProblem) -> SiteProblem:
    """The problem as the method would get it if it ran alone."""

    def own(sums: Mapping[str, RunningSums]) -> dict[str, RunningSums]:
        return {key.removeprefix(f"{name}."): held for key, held in sums.items() if key.startswith(f"{name}.")}

    return replace(problem, sums=own(problem.sums), stretches=[own(stretch) for stretch in problem.stretches])
