"""The methods that work from what is measured at each site, and how `auto` takes turns among them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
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
        """Whether the estimator should run for these sites. If not, the method answers without the later ones."""

    def suggest(self, problem: SiteProblem, fallback: Fallback) -> Topology | None:
        """The graph, with confidence, trust and advice, or None unless the data say that this method fits."""


def united_sums(methods: Sequence[SiteMethod], sites: Sequence[Site]) -> dict[str, RunningSums]:
    """The sums of every method that may be asked, each under its method's name so that no two clash."""
    united: dict[str, RunningSums] = {}
    for method in methods:
        own = method.start_sums(sites)
        united |= {f"{method.name}.{key}": sums for key, sums in own.items()}
        if own and not method.needs_spectrum(sites):
            break
    return united


def first_suggestion(methods: Sequence[SiteMethod], problem: SiteProblem, last_resort: Fallback) -> Topology | None:
    """The answer of the first method that has sums and finds that it fits."""
    if not methods:
        return last_resort()
    method = methods[0]
    fallback = cache(lambda: first_suggestion(methods[1:], problem, last_resort))
    share = _share_of(method.name, problem)
    if share.sums and (found := method.suggest(share, fallback)):
        return replace(found, method={"chosen": method.name, **found.method})
    return fallback()


def _share_of(name: str, problem: SiteProblem) -> SiteProblem:
    """The problem as the method would get it if it ran alone."""
    return replace(problem, sums=_Share(name, problem.sums), stretches=[_Share(name, s) for s in problem.stretches])


class _Share(Mapping[str, RunningSums]):
    """One method's part of the united sums. It is a view, since reading sums makes the engine merge them."""

    def __init__(self, name: str, united: Mapping[str, RunningSums]) -> None:
        self._prefix, self._united = f"{name}.", united

    def __getitem__(self, key: str) -> RunningSums:
        return self._united[self._prefix + key]

    def __iter__(self) -> Iterator[str]:
        return (key.removeprefix(self._prefix) for key in self._united if key.startswith(self._prefix))

    def __len__(self) -> int:
        return sum(1 for _ in self)
