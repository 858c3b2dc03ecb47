"""An engine that can go back to a change point and forget what came before it."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from topostream.conditioning import Block, Conditioner
from topostream.core.arrays import State
from topostream.core.topology import Topology
from topostream.engine.intake import Intake, blas_threads_for
from topostream.engine.snapshot import Snapshot
from topostream.engine.sums import StreamSums
from topostream.engine.window import Memory, Retention
from topostream.live.recent import RECENT_ROWS, Rows
from topostream.plugin_api.stages import Accumulator

MAX_PARTS = 32
MIN_COLUMNS_ASIDE = 300
"""The frame of a narrower stream takes too little time to hold up an alarm."""
MAX_BATCH_ROWS_ASIDE = 64
"""Longer batches come from a producer that is catching up, and would overtake a frame that is summed aside."""


class RecallingMemory(Memory[Accumulator]):
    """A memory that also keeps the recent rows."""

    def __init__(
        self, start: Callable[[], Accumulator], n_channels: int, retention: Retention, *, stretched: bool = False
    ) -> None:
        super().__init__(start, n_channels, retention, stretched=stretched)
        self._parts = [Rows.of(Block(np.empty((0, n_channels)), np.ones(n_channels, bool)), 0)]

    def take(self, block: Block) -> Block:
        block = super().take(block)
        parts = [*self._parts, Rows.of(block, self.position)]
        while sum(map(len, parts[1:])) >= RECENT_ROWS:
            del parts[0]
        self._parts = [Rows.latest(parts)] if len(parts) > MAX_PARTS else parts
        return block

    @property
    def has_forgotten(self) -> bool:
        return self.since > 0 or self.position > (self.window or self.half_life or self.position)

    def recent(self) -> Rows:
        return Rows.latest(self._parts)

    def after(self, position: int) -> Self:
        """A memory of only those recent rows that lie at ``position`` or later."""
        memory = self.emptied()
        memory.since = position
        for block in self.recent().since(position).blocks():
            memory.take(block)
        memory.position = self.position
        return memory

    def state(self) -> State:
        return super().state() | {"recent": dict(vars(self.recent()))}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._parts = [Rows(**state["recent"])]


@dataclass(frozen=True, eq=False)
class Moment:
    """A snapshot, with a private copy of the sums that it was taken from."""

    snapshot: Snapshot
    sums: StreamSums | None

    @property
    def memory(self) -> RecallingMemory | None:
        """The estimator's sums and the recent rows."""
        memory = self.sums and self.sums.spectral
        return memory if isinstance(memory, RecallingMemory) else None

    def after(self, position: int) -> Snapshot:
        """The snapshot, had the stream begun at ``position``; the very same one if it holds nothing older."""
        if self.sums is None:
            return self.snapshot
        memory = self.sums.spectral
        if position <= max(memory.since, memory.position - (memory.window or memory.position)):
            return self.snapshot
        return self.snapshot.holding(self.sums.after(position))


class LiveEngine(Intake):
    """The engine of a live stream. Positions count rows from the stream's start, missing ones included."""

    spectral_memory = RecallingMemory
    leaves_frames = False
    """Whether `update` leaves the frames of a wide feed to `sum_frame_aside`, as long as that keeps up."""

    def update(self, batch: pa.RecordBatch) -> None:
        if self.leaves_frames and self.conditioner and self.conditioner.settled:
            stream = self.conditioner.stream
            stream.patient = len(stream.columns) >= MIN_COLUMNS_ASIDE and len(batch) <= MAX_BATCH_ROWS_ASIDE
        super().update(batch)

    @property
    def frame_is_due(self) -> bool:
        return bool(self.conditioner and self.conditioner.stream.frame_is_due)

    def sum_frame_aside(self, lock: AbstractContextManager[object]) -> None:
        """Clean and sum the frame that is due, on copies, while rows go on coming under ``lock``.

        The work is dropped if the sums have moved on meanwhile.
        """
        with lock:
            if not (self.conditioner and self.frame_is_due):
                return
            stream, sums, twin = self.conditioner.stream, self.sums, copy(self)
            forked, cleaned, twin.sums = stream.fork(), stream.cleaned, sums and sums.fork()
        with blas_threads_for(len(self.channels)):
            twin._remember(forked.clean_frame(), Conditioner.around(forked))
        with lock:
            if self.sums is sums and stream.cleaned == cleaned:
                stream.adopt(forked)
                self.sums = twin.sums

    def topology(self) -> Topology:
        """The graph from the rows so far."""
        return self.snapshot().solve()

    def moment(self, state: State) -> Moment:
        """The stream as it was when `state` was called. That call is quick, and this one needs no lock."""
        then = copy(self)
        then.restore(state)
        ended = then.ended()
        return Moment(ended.snapshot(), ended.sums)

    def position_of(self, sample: int) -> int:
        """The position of the row that has ``sample`` admitted rows before it. Exact while the row is held back."""
        taken = self.sums.spectral.position if self.sums else 0
        return max(taken + (self.conditioner.stream.distance_to(sample) if self.conditioner else 0), 0)

    def forget_before(self, position: int) -> None:
        if self.conditioner is not None and position > (self.sums.spectral.since if self.sums else 0):
            self.sums = (self.sums or self.empty_sums(self.conditioner)).after(position)
