"""The detector stage: it sees a live stream's rows as they arrive, and names sudden changes without a solve."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from topostream.core.arrays import Indices, RealArray, State
from topostream.core.network import PowerNetwork
from topostream.core.sites import Site
from topostream.core.topology import Change, Event, Topology
from topostream.plugin_api.stages import Plugin


@dataclass(frozen=True)
class WatchedGrid:
    """What is known of a stream when its watch begins."""

    sites: tuple[Site, ...]
    rate: float | None = None
    """Rows a second, where the times or the settings tell."""
    model: PowerNetwork | None = None
    """The operator's model, if one was given."""
    nodes: Mapping[str, str] = field(default_factory=dict)
    """What a change calls each bus of the model, by `Bus.id`: its site's id, or a name like ``bus3`` if it has none."""


@dataclass(frozen=True)
class Alert:
    """What a watch concluded at one moment. The ``time`` of each change and event is filled in from its ``sample``."""

    samples: int
    """How many rows of the stream the watch needed to conclude it, however many more the batch holds."""
    changes: tuple[Change, ...] = ()
    events: tuple[Event, ...] = ()


@dataclass(frozen=True)
class Coverage:
    """Which lines of a model some sensors can watch. A line is a pair of `Bus.id`."""

    named: tuple[tuple[str, str], ...] = ()
    """The lines whose opening would be told from every other."""
    shortlisted: Mapping[tuple[str, str], tuple[tuple[str, str], ...]] = field(default_factory=dict)
    """The lines that would be among a change's candidates, each with the lines that look the same."""
    unwatched: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """The other lines, each with the reason."""
    next_sensors: tuple[tuple[str, int], ...] = ()
    """The best buses for further sensors, in order, each with the count of lines that would then be watched."""


class Watch(ABC):
    """A detector at work on one stream. It runs on the thread that takes the rows, so it must be quick."""

    columns: tuple[str, ...]
    """The names of the columns that `update` is given, in order."""

    @abstractmethod
    def update(self, rows: RealArray, first: int, missing: Indices) -> Sequence[Alert]:
        """Take the next rows, and return what they show. How the rows are cut into batches must not matter.

        Args:
            rows: Values as measured, of shape (rows, columns): angles are wrapped, and a missing value is NaN.
            first: How many rows the stream had before these, which is the ``sample`` of the first of them.
            missing: For each row, how many frames were lost just before it.
        """

    def follow(self, topology: Topology) -> None:  # noqa: B027
        """Take note of the published graph after a solve. Its ``changes`` may withdraw one of this watch's."""

    @abstractmethod
    def state(self) -> State:
        """Everything that `restore` needs, as JSON values and arrays that later updates leave alone."""

    @abstractmethod
    def restore(self, state: State) -> None:
        """Continue from what `state` returned."""


class Detector(Plugin):
    """Names sudden changes of a live stream's network as its rows arrive.

    Example:
        >>> class Idle(Detector):
        ...     def start(self, grid):
        ...         return None
        >>> Idle.name, Idle().start(WatchedGrid(sites=()))
        ('idle', None)
    """

    stage: ClassVar[str] = "detector"

    @abstractmethod
    def start(self, grid: WatchedGrid) -> Watch | None:
        """A new watch, or None if these sites measure nothing that the detector can use."""

    def coverage(self, model: PowerNetwork, metered: Collection[str], more: int) -> Coverage | None:
        """The lines that sensors at the buses ``metered`` can watch, and the best buses for ``more`` sensors.

        None, the default, means that the detector does not use a model.
        """
        return None
