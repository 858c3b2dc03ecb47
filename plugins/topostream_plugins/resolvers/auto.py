"""The ``auto`` resolver, the default."""

from topostream import Problem, Resolver, Topology, hookimpl
from topostream_plugins.resolvers.likelihood import Likelihood


class Auto(Resolver):
    """Chooses the model, band, order and thresholds from the data, and says why."""

    name = "auto"
    preference = 10

    def resolve(self, problem: Problem) -> Topology:
        return Likelihood().resolve(problem)


@hookimpl
def topostream_resolvers() -> list[type[Resolver]]:
    return [Auto]
