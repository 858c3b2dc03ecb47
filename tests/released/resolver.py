"""Try it: topostream learn FILE --resolver old_resolver"""

from itertools import combinations
from math import comb, erfc, sqrt

from pydantic import Field

from topostream import Edge, Node, Problem, Resolver, Topology, hookimpl


class OldResolver(Resolver):
    """Links channels that move together once all the others are accounted for."""

    name = "old_resolver"

    # Each field is an option: --set old_resolver.min_strength=0.2
    min_strength: float = Field(0.1, ge=0, le=1)
    """The least mean partial coherency of a link."""

    def resolve(self, problem: Problem) -> Topology:
        spectrum, (low, high) = problem.spectrum, problem.band
        names = spectrum.channels
        # Neighbours move together most plainly in the slower half of the band.
        slow = (low <= spectrum.frequencies) & (spectrum.frequencies <= (low + high) / 2)
        # The partial coherency has shape (frequencies, channels, channels), and no units.
        strengths = spectrum.partial_coherency[slow].real.mean(axis=0)
        samples = spectrum.free_samples * slow.mean()

        edges = []
        for i, j in combinations(range(len(names)), 2):
            strength = float(strengths[i, j])
            p_value = erfc(strength * sqrt(samples / 2)) / 2
            if strength > self.min_strength and p_value < problem.alpha / comb(len(names), 2):
                edges.append(Edge(names[i], names[j], strength, p_value))
        return Topology(tuple(map(Node, names)), tuple(edges))


@hookimpl
def topostream_resolvers() -> list[type[Resolver]]:
    return [OldResolver]
