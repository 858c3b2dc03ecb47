"""The ``auto`` resolver, the default."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeVar, cast

from pydantic import PrivateAttr

from topostream import Problem, Resolver, RunningSums, Site, SiteProblem, Topology, hookimpl
from topostream_plugins.resolvers.auto.site_methods import SITE_METHODS, SiteMethod, first_suggestion, united_sums
from topostream_plugins.resolvers.likelihood import Likelihood

R = TypeVar("R", bound=Resolver)


class Auto(Resolver):
    """Chooses the method from the data, and says how sure each edge is."""

    name = "auto"
    preference = 10

    _options: Mapping[str, Mapping[str, Any]] = PrivateAttr(default_factory=dict)

    def configured(self, options: Mapping[str, Mapping[str, Any]]) -> Self:
        copy = self.model_copy()
        copy._options = options
        return copy

    def start_sums(self, sites: Sequence[Site]) -> Mapping[str, RunningSums]:
        return united_sums(self._site_methods(), sites)

    def needs_spectrum(self, sites: Sequence[Site]) -> bool:
        return all(method.needs_spectrum(sites) or not method.start_sums(sites) for method in self._site_methods())

    def resolve_sites(self, problem: SiteProblem) -> Topology | None:
        def from_spectrum() -> Topology | None:
            spectral = problem.spectral()
            return self.resolve(spectral) if spectral else None

        return first_suggestion(self._site_methods(), problem, from_spectrum)

    def resolve(self, problem: Problem) -> Topology:
        return self._built(Likelihood).resolve(problem)

    def _site_methods(self) -> list[SiteMethod]:
        return [cast(SiteMethod, self._built(method)) for method in SITE_METHODS]

    def _built(self, method: type[R]) -> R:
        return method(**self._options.get(method.name, {})).configured(self._options)


@hookimpl
def topostream_resolvers() -> list[type[Resolver]]:
    return [Auto]
