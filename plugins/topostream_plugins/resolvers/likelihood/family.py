"""What a model family is given, and what it must answer. docs/likelihood.md shows how to write one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic

from topostream import Edge, Problem, RealArray
from topostream_plugins.resolvers.likelihood.constraints import SearchConstraints
from topostream_plugins.resolvers.likelihood.screening import CouplingScreen
from topostream_plugins.resolvers.likelihood.tuning import LikelihoodTuning
from topostream_plugins.resolvers.likelihood.whittle.budget import WorkBudget
from topostream_plugins.resolvers.likelihood.whittle.fit import M, WhittleFit
from topostream_plugins.resolvers.likelihood.whittle.spectrum import FrequencyBands, WhitenedSpectrum
from topostream_plugins.resolvers.likelihood.whittle.tuning import WhittleTuning


@dataclass(frozen=True, eq=False)
class SearchTask:
    """One network, or one patch of it, to find a model of."""

    problem: Problem
    constraints: SearchConstraints
    screen: CouplingScreen
    budget: WorkBudget
    """Give it to the first `WhittleFit`; the fitter then counts the work, and stops when it runs out."""
    from_split: bool = False
    """Whether to try hidden nodes first where the decomposer's low-rank part shows them."""

    @property
    def has_few_channels(self) -> bool:
        """Whether the channels are too few for their differences alone to pin a model down."""
        return len(self.problem.spectrum.channels) <= LikelihoodTuning.few_channels

    @property
    def is_ambiguous(self) -> bool:
        """Whether only the differences of a few channels are seen, which unlike networks explain equally well."""
        return self.screen.only_differences and self.has_few_channels


@dataclass(frozen=True, eq=False)
class FittedNetwork(Generic[M]):
    """Where a search ended."""

    fit: WhittleFit[M]
    supports: Sequence[float | None] = ()
    """For each hidden node, the log-likelihood gained with it, net of penalties; None if it was not measured."""


@dataclass(frozen=True)
class PairTest:
    """The Wald test of all links between two nodes."""

    first: int
    second: int
    rows: list[int]
    """The links' rows in the model."""
    chi_square: float
    p_value: float


@dataclass(frozen=True)
class FamilyAccount:
    """What a family has to tell the user about its model."""

    reasons: Sequence[str]
    """Sentences for the result's ``method.reasons``."""
    warnings: Sequence[str] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    """JSON values for the result's ``method``."""


class ModelFamily(ABC, Generic[M]):
    """A kind of network model, with its search. A subclass needs only `name` and `search`.

    Args:
        task: What to find a model of. A family is made anew for each task.

    Example:
        >>> from topostream_plugins.resolvers.likelihood import Likelihood
        >>> [family.name for family in Likelihood.families()]
        ['diffusive', 'delayed']
    """

    name: ClassVar[str]
    """The value of the ``coupling`` option that asks for this family, and of the result's ``method.model``."""
    poor_misfit: ClassVar[float] = WhittleTuning.poor_misfit
    """The misfit above which the result warns that the model fits badly."""

    def __init__(self, task: SearchTask) -> None:
        self.task = task

    @abstractmethod
    def search(self) -> FittedNetwork[M]:
        """The best model that the task's budget allows finding, from scratch."""

    def update(self, last: FittedNetwork[M]) -> FittedNetwork[M] | None:
        """The model continued from the last answer, whose fit is to the new spectrum; None to search afresh."""
        return None

    def whitened(self, bands: FrequencyBands, scale: RealArray | None = None) -> WhitenedSpectrum:
        """The spectrum as this family fits it."""
        return WhitenedSpectrum.of(self.task.problem, bands, scale)

    def is_plausible(self) -> bool:
        """Whether the task's screen leaves this family worth fitting."""
        return True

    def may_beat(self, rival: WhittleFit[Any]) -> bool:
        """Whether a full search could end with less `burden` than an earlier family's fit has."""
        return True

    def is_conclusive(self, fit: WhittleFit[M]) -> bool:
        """Whether a fit is so convincing that later families need not be tried."""
        return False

    def is_credible(self, fit: WhittleFit[M]) -> bool:
        """Whether a fit's links are a better guide than those read from the spectrum without a model."""
        return True

    def edges(self, fit: WhittleFit[M], tests: Sequence[PairTest], names: Sequence[str]) -> list[Edge]:
        """One edge for each test. By default, its strength is the partial correlation with the same evidence."""
        strengths = (math.sqrt(-math.expm1(-test.chi_square / fit.spectrum.samples)) for test in tests)
        return [
            Edge(names[test.first], names[test.second], strength, test.p_value)
            for test, strength in zip(tests, strengths, strict=True)
        ]

    def account(self, fit: WhittleFit[M]) -> FamilyAccount:
        """What the result says of the model."""
        return FamilyAccount([f"The model is {self.name}."])


def burden(fit: WhittleFit[Any]) -> float:
    """The misfit times the number of links, by which families are compared.

    A general family fits anything once it has enough links. So twice the links must at least halve the misfit.
    Good fits differ only by chance, and count alike.
    """
    return max(fit.misfit, WhittleTuning.good_misfit) * max(len(fit.model.links), 1)
