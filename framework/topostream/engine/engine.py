"""Record batches in, a topology out."""

from typing import Any

import pyarrow as pa

from topostream.conditioning import Block, Conditioner
from topostream.core.arrays import State
from topostream.core.errors import InputError
from topostream.core.topology import Topology
from topostream.engine.pipeline import Pipeline
from topostream.engine.snapshot import Snapshot
from topostream.engine.window import Memory
from topostream.plugin_api.settings import Settings
from topostream.timestamps.span import Span


class Engine:
    """Learns one stream's graph. Keywords are the fields of `Settings`, and override ``settings``.

    Taking rows is cheap and needs fixed memory; the work is done when a topology is asked for.
    """

    def __init__(self, settings: Settings | None = None, /, **overrides: Any) -> None:
        self.settings = (settings or Settings()).replace(**overrides)
        self._pipeline = Pipeline.build(self.settings)
        self._conditioner: Conditioner | None = None
        self._memory: Memory | None = None

    @property
    def samples(self) -> int:
        """The rows received, less repeats and those outside the chosen times."""
        return self._conditioner.stream.admitted if self._conditioner else 0

    @property
    def channels(self) -> tuple[str, ...]:
        return self._conditioner.channels if self._conditioner else ()

    @property
    def rate(self) -> float | None:
        """Samples a second, if the times so far or the settings tell."""
        return self._conditioner.rate if self._conditioner else self.settings.rate

    def update(self, batch: pa.RecordBatch) -> None:
        """Take the next rows. The first batch fixes the columns; a batch that is refused changes nothing."""
        conditioner = self._conditioner
        if not (conditioner and conditioner.settled and isinstance(batch, pa.RecordBatch)):
            conditioner = self._accepting(batch)
        blocks = conditioner.push(batch)
        self._conditioner = conditioner
        self._memory = self._remember(self._memory, blocks, conditioner)

    def check(self, batch: pa.RecordBatch) -> None:
        """Raise the `InputError` with which `update` would refuse ``batch``. Changes nothing."""
        self._accepting(batch)

    def topology(self) -> Topology:
        """The graph from the rows so far. Asking changes no later answer."""
        return self.snapshot().solve()

    def quality(self) -> dict[str, Any]:
        """The rate, gaps and each channel's health, without a solve."""
        return self._conditioner.pending()[0].quality() if self._conditioner else {}

    def snapshot(self) -> Snapshot:
        """The stream as it is now, to be solved while more rows arrive."""
        if self._conditioner is None:
            return Snapshot(self._pipeline, (), (), 0, self.settings.rate, None, (), {})
        ended, held_back = self._conditioner.pending()
        memory = self._remember(self._memory.fork() if self._memory and held_back else self._memory, held_back, ended)
        panes = tuple(memory.panes()) if memory else ()
        warnings, quality = (*ended.warnings(), *self._span_warnings(ended)), ended.quality()
        return Snapshot(self._pipeline, ended.channels, panes, self.samples, ended.rate, ended.time, warnings, quality)

    def state(self) -> State:
        """Everything that an engine with the same settings needs to continue, as arrays and JSON values."""
        return {
            "conditioner": self._conditioner.state() if self._conditioner else None,
            "memory": self._memory.state() if self._memory else None,
        }

    def restore(self, state: State) -> None:
        """Continue from what `state` returned."""
        conditioner = state["conditioner"] and Conditioner.restored(state["conditioner"], self.settings)
        memory = state["memory"] and self._new_memory(conditioner)
        if memory:
            memory.restore(state["memory"])
        self._conditioner, self._memory = conditioner, memory

    def _accepting(self, batch: pa.RecordBatch) -> Conditioner:
        """The conditioner that will take ``batch``."""
        if not isinstance(batch, pa.RecordBatch):
            raise InputError(
                f"Engine.update takes a pyarrow.RecordBatch, not a {type(batch).__name__}; pass a table's "
                "to_batches() one by one, or give the whole to topostream.learn."
            )
        conditioner = self._conditioner or Conditioner(batch.schema, self.settings)
        layout = conditioner.preview(batch)
        if conditioner.settled:
            return conditioner
        if len(layout.channels) < 2:
            found = f"only {layout.channels[0]!r}" if layout.channels else "none"
            raise InputError(" ".join([f"A graph needs two numeric channels, and there is {found}.", *layout.notes]))
        self._pipeline.prior.check(batch.schema.names)
        if batch.num_rows and layout.time is None and (span := self._span()):
            span.rows(self.settings.rate)
        return conditioner

    def _remember(self, memory: Memory | None, blocks: list[Block], conditioner: Conditioner) -> Memory | None:
        if blocks and memory is None:
            if self._span_rows(conditioner) == 0:
                return None
            memory = self._new_memory(conditioner)
        if memory:
            for block in blocks:
                memory.take(block)
        return memory

    def _new_memory(self, conditioner: Conditioner) -> Memory:
        """Made with the first block, since a span given as a duration needs the rate."""
        rows = self._span_rows(conditioner)
        window, half_life = (rows, None) if self.settings.window else (None, rows)
        return Memory(self._pipeline.estimator, len(conditioner.channels), window=window, half_life=half_life)

    def _span(self) -> Span | None:
        text = self.settings.window or self.settings.half_life
        return Span.parse(text) if text else None

    def _span_rows(self, conditioner: Conditioner) -> int | None:
        """The window or half-life; 0 for a duration while time has yet to advance."""
        if (span := self._span()) is None:
            return None
        return 0 if span.timed and conditioner.rate is None else span.rows(conditioner.rate)

    def _span_warnings(self, conditioner: Conditioner) -> list[str]:
        rows, needed = self._span_rows(conditioner), self._pipeline.estimator.samples_needed(len(conditioner.channels))
        if rows == 0 and self.samples > needed:
            return ["The time column does not advance, so a duration cannot be measured; give a number of samples."]
        if rows and rows < needed:
            kind = "window" if self.settings.window else "half-life"
            return [f"The {kind} is {rows:,} samples, and these channels need {needed:,}; lengthen it."]
        return []
