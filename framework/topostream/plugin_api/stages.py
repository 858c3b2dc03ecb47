"""The stages but for the detector. A plugin is a subclass of one of them; its fields are its options."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

import pyarrow as pa
from pydantic import BaseModel, ConfigDict

from topostream.core.arrays import Indices, Matrix, RealArray, State
from topostream.core.sites import Site
from topostream.core.spectrum import Spectrum
from topostream.core.split import Split
from topostream.core.topology import Topology
from topostream.plugin_api.problems import Problem, SiteProblem


class Plugin(BaseModel, ABC):
    """Frozen, validated options with behaviour. The docstring's first line describes the plugin in listings."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    stage: ClassVar[str]
    name: ClassVar[str]
    """Unique across all stages, since options are addressed by it. Default: the class's name in lower case."""
    preference: ClassVar[int] = 0
    """Where the user names none, the plugin of a stage with the highest preference is taken."""

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: object) -> None:
        # A subclass is another plugin: it does not take its parent's name.
        cls.name = vars(cls).get("name", cls.__name__.lower())


@dataclass
class Recording:
    """An opened source. Iterate over it once."""

    schema: pa.Schema
    batches: Iterator[pa.RecordBatch]
    rows: int | None = None
    """How many rows to expect, for progress bars; an estimate will do."""
    notes: list[str] = field(default_factory=list)
    """Sentences on what was set aside or assumed. Reading may add more."""
    live: bool = False
    """True for a feed that does not end by itself."""
    spacers: int = 0
    """How many of the rows are empty ones that were put in to part files. They are not counted as samples."""

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        return self.batches


class Source(Plugin):
    """Reads record batches from a file or a feed.

    >>> class Count(Source):
    ...     def claims(self, location):
    ...         return location.startswith("count://")
    ...     def open(self, location):
    ...         batch = pa.record_batch({"n": range(int(location.removeprefix("count://")))})
    ...         return Recording(batch.schema, iter([batch]))
    >>> [batch.to_pydict() for batch in Count().open("count://3")]
    [{'n': [0, 1, 2]}]
    """

    stage: ClassVar[str] = "source"

    @abstractmethod
    def claims(self, location: str) -> bool:
        """Whether ``location``, a path or a URL, is of this source's kind."""

    @abstractmethod
    def open(self, location: str) -> Recording:
        """Start reading. Channels are numeric columns, with ``unit`` field metadata where it is known."""

    def example(self, folder: Path) -> str | None:
        """A location for the conformance checks to read; a small file may be written in ``folder`` for it."""
        return None


class Sums(ABC):
    """Running sums, whose size does not grow with the rows taken.

    The engine keeps them in panes, so they follow windows, half-lives, changes, restarts and Dask partitions.
    """

    @abstractmethod
    def update(self, rows: RealArray) -> None:
        """Take rows that follow the last ones without a gap."""

    @abstractmethod
    def interrupt(self) -> None:
        """Note a gap: no window, step or lag may join the rows before it to those after."""

    @abstractmethod
    def detach(self) -> Self:
        """Move the sums to a new object. This one keeps only the recent rows that its next window or step needs."""

    @abstractmethod
    def merge(self, other: Self) -> None:
        """Add the sums of ``other``, which stays unchanged."""

    @abstractmethod
    def forget(self, factor: float) -> None:
        """Multiply the weight of everything taken so far by ``factor``."""

    @abstractmethod
    def state(self) -> State:
        """Everything that `restore` needs, in arrays that later updates leave alone."""

    @abstractmethod
    def restore(self, state: State) -> None:
        """Continue from what `state` returned."""


class Accumulator(Sums):
    """An estimator's running sums. `update` is given finite values of shape (rows, channels)."""

    @abstractmethod
    def spectrum(self, indices: Indices, names: Sequence[str]) -> Spectrum:
        """The estimate for the channels at ``indices``, called ``names``. Changes nothing."""


class Estimator(Plugin):
    """Turns samples into a spectrum, through the running sums of its `Accumulator`.

    >>> import numpy as np
    >>> from topostream.plugin_api.registry import installed
    >>> estimator = installed().build(Estimator, "welch", {"welch": {"segment": 32}})
    >>> sums = estimator.start(3)
    >>> sums.update(np.random.default_rng(0).normal(size=(estimator.samples_needed(3), 3)))
    >>> sums.spectrum(np.array([0, 2]), ["a", "c"]).channels
    ('a', 'c')
    """

    stage: ClassVar[str] = "estimator"

    @abstractmethod
    def start(self, n_channels: int) -> Accumulator:
        """Empty sums."""

    @abstractmethod
    def samples_needed(self, n_channels: int) -> int:
        """The fewest rows that give an invertible spectrum worth solving."""


class Decomposer(Plugin):
    """Splits a matrix into sparse and low-rank parts.

    >>> import numpy as np
    >>> from topostream.plugin_api.registry import installed
    >>> split = installed().build(Decomposer, "admm", {}).split(np.ones((8, 8)) + np.diag([5.0] + [0] * 7), t=0.25)
    >>> np.argwhere(abs(split.sparse) > 0.01).tolist(), int(np.linalg.matrix_rank(split.low_rank, tol=0.01))
    ([[0, 0]], 1)
    """

    stage: ClassVar[str] = "decomposer"

    @abstractmethod
    def split(self, matrix: Matrix, t: float, *, tolerance: float = 0.0, start: Split | None = None) -> Split:
        """Minimise ``t‖S‖₁ + (1 − t)‖L‖*`` subject to ``‖S + L − matrix‖_F ≤ tolerance``.

        ``matrix`` is skew-symmetric, symmetric or Hermitian, and both parts are of the same kind.
        ``start`` is this decomposer's answer to a nearby problem.
        """


class RunningSums(Sums):
    """Sums that a resolver keeps of the raw columns, beside the spectrum.

    `update` is given values as measured, of shape (rows, columns): angles are wrapped, bad data are not removed, and a
    missing value is NaN.
    """

    columns: tuple[str, ...]
    """The names of the columns that `update` is given, in order."""


class Resolver(Plugin):
    """Turns a spectrum into a graph.

    >>> from topostream import Node, learn, simulate
    >>> class Unlinked(Resolver):
    ...     def resolve(self, problem):
    ...         return Topology(tuple(map(Node, problem.spectrum.channels)))
    >>> learn(simulate.thermal(4).table(2000), resolver=Unlinked()).resolver
    'unlinked'
    """

    stage: ClassVar[str] = "resolver"
    takes_one_frequency: ClassVar[bool] = False
    """Whether it can work from an exact spectrum at one frequency, as ``learn --ipsd`` needs."""

    @abstractmethod
    def resolve(self, problem: Problem) -> Topology:
        """The graph. Hidden nodes may have any ids that no channel has: the engine renames them."""

    def start_sums(self, sites: Sequence[Site]) -> Mapping[str, RunningSums]:
        """Empty sums, by name, for a resolver that needs more of these sites than a spectrum. Default: none."""
        return {}

    def needs_spectrum(self, sites: Sequence[Site]) -> bool:
        """Whether the estimator should run at all. Only a resolver with sums of its own can do without."""
        return True

    def resolve_sites(self, problem: SiteProblem) -> Topology | None:
        """The graph from the sums of `start_sums`, or None to leave it to `resolve`.

        Its observed nodes are the result's. The columns in a node's ``channels`` get no node of their own.
        """
        return None

    def configured(self, options: Mapping[str, Mapping[str, Any]]) -> Self:
        """This resolver, with any resolvers that it calls set up from ``options``, which are by plugin name."""
        return self


class Sink(Plugin):
    """Writes a topology, or its changes, somewhere.

    >>> from topostream import Edge, Node
    >>> class Screen(Sink):
    ...     def claims(self, target):
    ...         return target == "screen:"
    ...     def write(self, topology, target):
    ...         print(*(f"{edge.source}-{edge.target}" for edge in topology.edges))
    >>> Screen().write(Topology((Node("a"), Node("b")), (Edge("a", "b", 0.5),)), "screen:")
    a-b
    """

    stage: ClassVar[str] = "sink"

    @abstractmethod
    def claims(self, target: str) -> bool:
        """Whether ``target``, a path or a URL, is of this sink's kind."""

    @abstractmethod
    def write(self, topology: Topology, target: str) -> None:
        """Called once by ``learn``, and for each update of a live stream."""

    def example(self, folder: Path) -> str | None:
        """A target in ``folder`` for the conformance checks to write."""
        return None
