"""The ``auto`` resolver, the default."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self, TypeVar, cast

from pydantic import PrivateAttr

from topostream import Problem, Resolver, RunningSums, Site, SiteProblem, Topology, hookimpl
from topostream_plugins.resolvers.auto.site_methods import SITE_METHODS, SiteMethod, first_suggestion, united_sums
from topostream_plugins.resolvers.auto.spectral import resolve_spectrum
from topostream_plugins.resolvers.auto.step_sums import StepSums
from topostream_plugins.resolvers.auto.survey import RawSteps
from topostream_plugins.resolvers.baselines import Granger, PartialCorrelation, SpanningTree
from topostream_plugins.resolvers.likelihood import Likelihood
from topostream_plugins.resolvers.real import Real
from topostream_plugins.resolvers.voltage import Voltage

STEPS = "steps"
"""The name of auto's own sums."""
MAX_SITES_WITH_STEPS = 200
"""Beyond this the engine keeps no stretches of time, and the sums would cost more than they tell."""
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
        sums = united_sums(self._site_methods(), sites)
        if 1 < len(sites) <= MAX_SITES_WITH_STEPS and self.needs_spectrum(sites):
            sums[STEPS] = StepSums.of(sites)
        return sums

    def needs_spectrum(self, sites: Sequence[Site]) -> bool:
        return all(method.needs_spectrum(sites) or not method.start_sums(sites) for method in self._site_methods())

    def resolve_sites(self, problem: SiteProblem) -> Topology | None:
        def from_spectrum() -> Topology | None:
            if (spectral := problem.spectral()) is None:
                return None
            general = partial(
                resolve_spectrum, likelihood=self._built(Likelihood), raw=_raw_steps(problem), sites=problem.sites
            )
            is_grid = all(site.measuring("voltage angle") for site in problem.sites)
            return (self._built(Voltage).suggest(spectral, general) if is_grid else None) or general(spectral)

        found = first_suggestion(self._site_methods(), problem, from_spectrum)
        return found and self._with_idle_options_noted(found)

    def resolve(self, problem: Problem) -> Topology:
        return self._with_idle_options_noted(resolve_spectrum(problem, self._built(Likelihood)))

    def _with_idle_options_noted(self, found: Topology) -> Topology:
        """Warns of options that were set for a resolver whose answer this is not."""
        resolvers: tuple[type[Resolver], ...] = (
            *SITE_METHODS,
            Voltage,
            Likelihood,
            Real,
            SpanningTree,
            PartialCorrelation,
            Granger,
        )
        warnings = [
            f"The options of {name} did not decide this graph, since auto chose {found.method['chosen']}; "
            f"give --resolver {name} to have them do so."
            for name in (resolver.name for resolver in resolvers)
            if self._options.get(name) and name != found.method["chosen"]
        ]
        return replace(found, warnings=(*found.warnings, *warnings))

    def _site_methods(self) -> list[SiteMethod]:
        return [cast(SiteMethod, self._built(method)) for method in SITE_METHODS]

    def _built(self, method: type[R]) -> R:
        return method(**self._options.get(method.name, {})).configured(self._options)


def _raw_steps(problem: SiteProblem) -> RawSteps | None:
    if STEPS not in problem.sums:
        return None
    whole, *stretches = (cast(StepSums, sums[STEPS]) for sums in (problem.sums, *problem.stretches))
    return RawSteps.of(whole, stretches)


@hookimpl
def topostream_resolvers() -> list[type[Resolver]]:
    return [Auto]
