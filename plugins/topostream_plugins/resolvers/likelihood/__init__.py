"""The ``likelihood`` resolver: a sparse model of the whole network, fitted to the estimator's spectrum.

`solving` runs a solve. It screens the spectrum (`screening`), lets each plausible `family` search for its best
model, picks one (`choice`) and reports it (`results`). `delayed` and `diffusive` are the two families, and `whittle`
is the fitter that they share. The logger ``topostream.likelihood`` shows the search's moves at the debug level.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pydantic import Field, field_validator

from topostream import Problem, Resolver, Topology, hookimpl

if TYPE_CHECKING:
    from topostream_plugins.resolvers.likelihood.family import ModelFamily


class Likelihood(Resolver):
    """Fits a sparse model with hidden nodes, lags, same-instant coupling and sensor noise.

    Example:
        >>> from topostream import learn, simulate
        >>> simulation = simulate.autoregressive(5, seed=0)
        >>> found = learn(simulation.table(2000), resolver="likelihood")
        >>> found.method["model"], found.pairs == simulation.truth().pairs
        ('delayed', True)
    """

    name = "likelihood"

    coupling: str | None = None
    """The model: delayed (directed links at any lag) or diffusive (attraction within a sample). Default: either."""
    max_lag: int = Field(8, ge=1, le=15)
    """The longest delay of a link, in samples."""
    min_strength: float = Field(0.02, ge=0, lt=1)
    """The weakest link worth reporting, however significant, as a partial correlation."""
    from_split: bool = False
    """Try hidden nodes first where the decomposer's low-rank part shows them."""

    @classmethod
    def families(cls) -> Sequence["type[ModelFamily[Any]]"]:
        """The model families, in the order in which they are tried. A subclass adds its own here."""
        from topostream_plugins.resolvers.likelihood.delayed.family import DelayedFamily
        from topostream_plugins.resolvers.likelihood.diffusive.family import DiffusiveFamily

        return DiffusiveFamily, DelayedFamily

    @field_validator("coupling")
    @classmethod
    def _names_a_family(cls, coupling: str | None) -> str | None:
        if coupling is not None and coupling not in (names := sorted(family.name for family in cls.families())):
            raise ValueError(f"should be {' or '.join(map(repr, names))}")
        return coupling

    def resolve(self, problem: Problem) -> Topology:
        from topostream_plugins.resolvers.likelihood.constraints import SearchConstraints
        from topostream_plugins.resolvers.likelihood.solving import solve

        constraints = SearchConstraints.of(problem, min_strength=self.min_strength, max_lag=self.max_lag)
        families = [family for family in self.families() if self.coupling in (None, family.name)]
        return solve(problem, constraints, families, from_split=self.from_split)


@hookimpl
def topostream_resolvers() -> list[type[Resolver]]:
    return [Likelihood]
