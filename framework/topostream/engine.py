"""Record batches in, a topology out."""

from typing import Any

import pyarrow as pa

from topostream.arrays import State
from topostream.conditioning import Block, Conditioner
from topostream.memory import Memory
from topostream.pipeline import Pipeline
from topostream.settings import Settings
from topostream.snapshot import Snapshot
from topostream.span import Span
from topostream.topology import Topology


class Engine:
    """Learns one stream's graph. Keywords are the fields of `Settings`, and override ``settings``.

    Taking rows is cheap and needs fixed memory; the work is done when a topology is asked for.
    """

    def __init__(self, settings: Settings | None = None, /, **overrides: Any) -> None:
        self.settings = (settings or Settings()).replace(**overrides)
        self.samples = 0
        self._pipeline = Pipeline.build(self.settings)
        self._schema: pa.Schema | None = None
        self._conditioner: Conditioner | None = None
        self._memory: Memory | None = None

    def update(self, batch: pa.RecordBatch) -> None:
        """Take the next rows. The first batch fixes the columns; a batch that is refused changes nothing."""
        conditioner = self._conditioner or Conditioner(batch.schema, self.settings)
        blocks = conditioner.push(batch)
        self._memory = self._remember(self._memory, blocks, conditioner)
        if self._conditioner is None:
            self._conditioner, self._schema = conditioner, batch.schema
        self.samples += batch.num_rows

    def topology(self) -> Topology:
        """The graph from the rows so far. Asking changes no later answer."""
        return self.snapshot().solve()

    def snapshot(self) -> Snapshot:
        """The stream as it is now, to be solved while more rows arrive."""
        if self._conditioner is None:
            return Snapshot(self._pipeline, (), (), 0, self.settings.rate, None, (), {})
        ended, held_back = self._conditioner.pending()
        memory = self._remember(self._memory.fork() if self._memory and held_back else self._memory, held_back, ended)
        panes = tuple(memory.panes()) if memory else ()
        warnings, quality = tuple(ended.warnings()), ended.quality()
        return Snapshot(self._pipeline, ended.channels, panes, self.samples, ended.rate, ended.time, warnings, quality)

    def state(self) -> State:
        """Everything that an engine with the same settings needs to continue, as arrays and JSON values."""
        return {
            "samples": self.samples,
            "schema": self._schema.serialize().hex().decode() if self._schema is not None else None,
            "conditioner": self._conditioner.state() if self._conditioner else None,
            "memory": self._memory.state() if self._memory else None,
        }

    def restore(self, state: State) -> None:
        """Continue from what `state` returned."""
        self.samples = state["samples"]
        self._schema = self._conditioner = self._memory = None
        if state["schema"] is None:
            return
        self._schema = pa.ipc.read_schema(pa.py_buffer(bytes.fromhex(state["schema"])))
        self._conditioner = Conditioner(self._schema, self.settings)
        self._conditioner.restore(state["conditioner"])
        if state["memory"] is not None:
            self._memory = self._new_memory(self._conditioner)
            self._memory.restore(state["memory"])

    def _remember(self, memory: Memory | None, blocks: list[Block], conditioner: Conditioner) -> Memory | None:
        for block in blocks:
            memory = memory or self._new_memory(conditioner)
            memory.take(block)
        return memory

    def _new_memory(self, conditioner: Conditioner) -> Memory:
        """Made with the first block, since a span given as a duration needs the rate."""
        window, half_life = (
            None if text is None else Span.parse(text).rows(conditioner.rate)
            for text in (self.settings.window, self.settings.half_life)
        )
        return Memory(self._pipeline.estimator, len(conditioner.channels), window=window, half_life=half_life)
