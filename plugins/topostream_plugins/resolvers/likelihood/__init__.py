"""The ``likelihood`` resolver: a sparse model of the whole network, fitted to the estimator's spectrum.

`target` prepares the spectrum, `fit` and `scoring` maximise a model's Whittle likelihood on it, and `quadratic` and
`selection` choose the links. The `delayed_*` and `diffusive_*` modules hold the two kinds of model and their searches.
"""

from typing import Literal

from pydantic import Field

from topostream import Problem, Resolver, Topology, hookimpl


class Likelihood(Resolver):
    """Fits a sparse model with hidden nodes, lags, same-instant coupling and sensor noise."""

    name = "likelihood"

    coupling: Literal["delayed", "diffusive"] | None = None
    """Directed links at any lag, or symmetric attraction within a sample. Default: what the data show."""
    max_lag: int = Field(8, ge=1, le=15)
    """The longest delay of a link, in samples."""
    min_strength: float = Field(0.02, ge=0, lt=1)
    """The weakest link worth reporting, however significant, as a partial correlation."""
    from_split: bool = False
    """Try hidden nodes first where the decomposer's low-rank part shows them."""

    def resolve(self, problem: Problem) -> Topology:
        from topostream_plugins.resolvers.likelihood.resolving import resolve
        from topostream_plugins.resolvers.likelihood.rules import Rules

        rules = Rules.of(problem, min_strength=self.min_strength, max_lag=self.max_lag)
        return resolve(problem, rules, self.coupling, from_split=self.from_split)


@hookimpl
def topostream_resolvers() -> list[type[Resolver]]:
    return [Likelihood]
