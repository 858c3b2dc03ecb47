"""An engine that can go back to a change point and forget what came before it."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from topostream.conditioning import Block, Conditioner
from topostream.core.arrays import State
from topostream.engine.engine import Engine
from topostream.engine.snapshot import Snapshot
from topostream.engine.window import Memory
from topostream.live.recent import RECENT_ROWS, Rows
from topostream.plugin_api.stages import Estimator

MAX_PARTS = 32


class RecallingMemory(Memory):
    """A memory that also keeps the recent rows."""

    def __init__(self, estimator: Estimator, n_channels: int, *, window: int | None, half_life: int | None) -> None:
        super().__init__(estimator, n_channels, window=window, half_life=half_life)
        self.since = 0
        """Rows before this position are forgotten, even those that conditioning still holds back."""
        self._parts = [Rows.of(Block(np.empty((0, n_channels)), np.ones(n_channels, bool)), 0)]

    def take(self, block: Block) -> None:
        if (unwanted := min(self.since - self.position - block.gap, len(block.values))) > 0:
            block = replace(block, values=block.values[unwanted:], gap=block.gap + unwanted)
        super().take(block)
        parts = [*self._parts, Rows.of(block, self.position)]
        while sum(map(len, parts[1:])) >= RECENT_ROWS:
            del parts[0]
        self._parts = [Rows.latest(parts)] if len(parts) > MAX_PARTS else parts

    @property
    def has_forgotten(self) -> bool:
        return self.since > 0 or self.position > (self.window or self.half_life or self.position)

    def recent(self) -> Rows:
        return Rows.latest(self._parts)

    def after(self, position: int) -> Self:
        """A memory of only those recent rows that lie at ``position`` or later."""
        memory = type(self)(self._estimator, self._n_channels, window=self.window, half_life=self.half_life)
        memory.since = position
        for block in self.recent().since(position).blocks():
            memory.take(block)
        memory.position = self.position
        return memory

    def state(self) -> State:
        return super().state() | {"since": self.since, "recent": dict(vars(self.recent()))}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.since, self._parts = state["since"], [Rows(**state["recent"])]


@dataclass(frozen=True, eq=False)
class Moment:
    """A snapshot, with a private copy of the memory that it was taken from."""

    snapshot: Snapshot
    memory: RecallingMemory | None

    def after(self, position: int) -> Snapshot:
        """The snapshot, had the stream begun at ``position``; the very same one if it holds nothing older."""
        memory = self.memory
        if memory is None or position <= max(memory.since, memory.position - (memory.window or memory.position)):
            return self.snapshot
        return replace(self.snapshot, panes=tuple(memory.after(position).panes()))


class LiveEngine(Engine):
    _memory: RecallingMemory | None

    def moment(self, state: State) -> Moment:
        """The stream as it was when `state` was called. That call is quick, and this one needs no lock."""
        ended = copy(self)
        ended.restore(state)
        if ended._conditioner is not None:
            ended._conditioner, held_back = ended._conditioner.pending()
            ended._memory = cast(RecallingMemory | None, ended._remember(ended._memory, held_back, ended._conditioner))
        return Moment(ended.snapshot(), ended._memory)

    def forget_before(self, position: int) -> None:
        if self._conditioner is not None and position > (self._memory.since if self._memory else 0):
            self._memory = (self._memory or self._new_memory(self._conditioner)).after(position)

    def _new_memory(self, conditioner: Conditioner) -> RecallingMemory:
        plain = super()._new_memory(conditioner)
        estimator, n_channels = self._pipeline.estimator, len(conditioner.channels)
        return RecallingMemory(estimator, n_channels, window=plain.window, half_life=plain.half_life)
