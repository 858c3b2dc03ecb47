"""The running sums that a resolver keeps of the raw columns, handled as one."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from topostream.core.arrays import Indices, RealArray, State
from topostream.core.errors import InputError, unknown_name
from topostream.core.sites import Site
from topostream.engine.window import Pane
from topostream.plugin_api.stages import Resolver, RunningSums, Sums

MAX_CELLS_AT_ONCE = 1 << 21
"""Fresh memory is slow to come by, so the sums of a very wide stream are given a frame in parts."""

_detaching = threading.Lock()


@dataclass(frozen=True, eq=False)
class SiteSumsPlan:
    """Which sums a resolver keeps of a stream's sites, and where their columns are in a raw row."""

    resolver: Resolver
    sites: tuple[Site, ...]
    columns: tuple[str, ...]

    @cached_property
    def _empty(self) -> Mapping[str, RunningSums]:
        """Sums that take no rows. Detaching from them is far quicker than reading the sites anew."""
        return self.resolver.start_sums(self.sites)

    @cached_property
    def places(self) -> dict[str, Indices]:
        """For each of the sums, by name, the positions of its columns. Empty if the resolver keeps none."""
        place = {name: k for k, name in enumerate(self.columns)}
        wanted = {name: sums.columns for name, sums in self._empty.items()}
        if unknown := [column for columns in wanted.values() for column in columns if column not in place]:
            raise InputError(f"Resolver {self.resolver.name}: {unknown_name('column', unknown[0], self.columns)}")
        return {name: np.array([place[column] for column in columns], np.intp) for name, columns in wanted.items()}

    def start(self) -> "SiteSums":
        """Empty sums."""
        with _detaching:
            return SiteSums({name: sums.detach() for name, sums in self._empty.items()}, self.places)

    def layout(self) -> State:
        """The columns of each of the sums. Stored sums are of use only while this stays the same."""
        return {name: [self.columns[k] for k in places] for name, places in self.places.items()}


@dataclass(frozen=True, eq=False)
class SiteSums(Sums):
    """Several `RunningSums` by name, each of which gets its own columns of a row."""

    parts: dict[str, RunningSums]
    places: Mapping[str, Indices]

    def update(self, rows: RealArray) -> None:
        for name, sums in self.parts.items():
            places = self.places[name]
            in_order = len(places) == rows.shape[1] and (places[1:] > places[:-1]).all()
            for part in np.array_split(rows, max(-(-len(rows) * len(places) // MAX_CELLS_AT_ONCE), 1)):
                sums.update(part.copy() if in_order else part.take(places, axis=1))

    def interrupt(self) -> None:
        for sums in self.parts.values():
            sums.interrupt()

    def detach(self) -> Self:
        return type(self)({name: sums.detach() for name, sums in self.parts.items()}, self.places)

    def merge(self, other: Self) -> None:
        for name, sums in self.parts.items():
            sums.merge(other.parts[name])

    def forget(self, factor: float) -> None:
        for sums in self.parts.values():
            sums.forget(factor)

    def state(self) -> State:
        return {name: sums.state() for name, sums in self.parts.items()}

    def restore(self, state: State) -> None:
        for name, sums in self.parts.items():
            sums.restore(state[name])


class MergedSums(Mapping[str, RunningSums]):
    """The sums over some panes, by name. Each is merged when it is first read, since most solves need few."""

    def __init__(self, plan: SiteSumsPlan, panes: Sequence[Pane[SiteSums]]) -> None:
        self._sums, self._panes = plan.start().parts, panes
        self._unmerged = set(self._sums)

    def __getitem__(self, name: str) -> RunningSums:
        if name in self._unmerged:
            self._unmerged.remove(name)
            for pane in self._panes:
                self._sums[name].merge(pane.sums.parts[name])
        return self._sums[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._sums)

    def __len__(self) -> int:
        return len(self._sums)
