"""Takes a stream's record batches through conditioning into its running sums."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from dataclasses import replace
from typing import Any, ClassVar, Self

import pyarrow as pa

from topostream.conditioning import Block, Conditioner, RawRows
from topostream.conditioning.stream import ConditionedStream
from topostream.core.arrays import State
from topostream.core.blas import single_threaded
from topostream.core.errors import InputError
from topostream.core.prior import Prior
from topostream.core.sites import Site
from topostream.engine.pipeline import Pipeline
from topostream.engine.snapshot import Snapshot
from topostream.engine.sums import StreamSums
from topostream.engine.window import Memory, Retention
from topostream.plugin_api.settings import Settings
from topostream.plugin_api.stages import Accumulator
from topostream.timestamps.span import Span
from topostream.timestamps.ticks import TimeColumn

ON_ONE_THREAD = range(1, 501)
"""Counts of channels whose matrix products are so small that BLAS's threads cost more than they save."""


def blas_threads_for(n_channels: int) -> AbstractContextManager[None]:
    """The context in which to clean and sum this many channels."""
    return single_threaded() if n_channels in ON_ONE_THREAD else nullcontext()


class Intake:
    """The part of an engine that takes rows. `Engine` and the live engine both stand on it."""

    spectral_memory: ClassVar[type[Memory[Accumulator]]] = Memory

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.pipeline = Pipeline.build(settings)
        self.conditioner: Conditioner | None = None
        self.sums: StreamSums | None = None
        self.on_rows: Callable[[RawRows], object] | None = None
        """Is given the new rows of each batch before they are cleaned or summed, once the columns are settled."""

    @property
    def samples(self) -> int:
        return self.conditioner.stream.admitted if self.conditioner else 0

    @property
    def channels(self) -> tuple[str, ...]:
        return self.conditioner.channels if self.conditioner else ()

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of a raw row: the channels, then those of other quantities."""
        return self.conditioner.stream.columns if self.conditioner else ()

    @property
    def schema(self) -> pa.Schema | None:
        return self.conditioner.schema if self.conditioner else None

    @property
    def time_column(self) -> TimeColumn | None:
        """What the ticks of raw rows count. With None, they are row numbers."""
        return self.conditioner.stream.layout.time if self.conditioner else None

    @property
    def sites(self) -> tuple[Site, ...]:
        return self.conditioner.stream.sites if self.conditioner else ()

    @property
    def rate(self) -> float | None:
        return self.conditioner.rate if self.conditioner else self.settings.rate

    def update(self, batch: pa.RecordBatch) -> None:
        conditioner = self.conditioner
        if not (conditioner and conditioner.settled and isinstance(batch, pa.RecordBatch)):
            conditioner = self.check(batch)
        # The first rows wait until this intake has their columns, which `on_rows` may ask for.
        first_rows: list[RawRows] = []
        watch = self.on_rows and (self.on_rows if conditioner.settled else first_rows.append)
        with blas_threads_for(conditioner.channels_to_clean(batch)):
            blocks = conditioner.push(batch, watch)
            self.conditioner = conditioner
            if self.on_rows:
                for rows in first_rows:
                    self.on_rows(rows)
            self._remember(blocks, conditioner)

    def check(self, batch: pa.RecordBatch) -> Conditioner:
        """The conditioner that will take ``batch``. Raises what `update` would, and changes nothing."""
        if not isinstance(batch, pa.RecordBatch):
            raise InputError(
                f"Engine.update takes a pyarrow.RecordBatch, not a {type(batch).__name__}; pass a table's "
                "to_batches() one by one, or give the whole to topostream.learn."
            )
        conditioner = self.conditioner or Conditioner(batch.schema, self.settings)
        stream = conditioner.preview(batch)
        if conditioner.settled:
            return conditioner
        layout = stream.layout
        if len(layout.channels) < 2:
            found = f"only {layout.channels[0]!r}" if layout.channels else "none"
            notes = (*layout.notes, *layout.mixture_notes)
            raise InputError(" ".join([f"A graph needs two numeric channels that vary, and there is {found}.", *notes]))
        self._prior(stream)
        if batch.num_rows and layout.time is None and (span := self._span()):
            span.rows(self.settings.rate)
        return conditioner

    def quality(self) -> dict[str, Any]:
        return self.conditioner.pending()[0].quality() if self.conditioner else {}

    def ended(self) -> Self:
        """A copy as it would be if the stream ended now, with the rows held back in its sums."""
        twin = copy(self)
        if self.conditioner:
            with blas_threads_for(len(self.channels)):
                twin.conditioner, held_back = self.conditioner.pending()
                twin.sums = self.sums.fork() if self.sums and held_back else self.sums
                twin._remember(held_back, twin.conditioner)
        return twin

    def snapshot(self) -> Snapshot:
        ended = self.ended()
        if (conditioner := ended.conditioner) is None:
            return Snapshot(self.pipeline, rate=self.settings.rate)
        snapshot = Snapshot(
            replace(self.pipeline, prior=self._prior(conditioner.stream)),
            channels=conditioner.channels,
            sites=self.sites,
            samples=self.samples,
            rate=conditioner.rate,
            time=conditioner.time,
            warnings=(*conditioner.warnings(), *self._span_warnings(conditioner)),
            cleaning_notes=frozenset(conditioner.stream.cleaning_notes()),
            other_columns=self.columns[len(self.channels) :],
            mixture_notes=conditioner.stream.layout.mixture_notes,
            quality=conditioner.quality(),
        )
        return snapshot.holding(ended.sums) if ended.sums else snapshot

    def state(self) -> State:
        return {
            "conditioner": self.conditioner.state() if self.conditioner else None,
            "memory": self.sums.state() if self.sums else None,
        }

    def restore(self, state: State) -> None:
        conditioner = state["conditioner"] and Conditioner.restored(state["conditioner"], self.settings)
        sums = state["memory"] and self.empty_sums(conditioner)
        if sums:
            sums.restore(state["memory"])
        self.conditioner, self.sums = conditioner, sums

    def empty_sums(self, conditioner: Conditioner) -> StreamSums:
        """Sums of no rows. They are made with the first block, since a span given as a duration needs the rate."""
        rows = self._span_rows(conditioner)
        retention = Retention(window=rows) if self.settings.window else Retention(half_life=rows)
        return StreamSums.start(self.pipeline, conditioner.stream, retention, self.spectral_memory)

    def _prior(self, stream: ConditionedStream) -> Prior:
        """What the user knows, in the ids of the stream's sites."""
        return self.pipeline.prior.at_sites(stream.sites, stream.schema.names)

    def _remember(self, blocks: list[Block], conditioner: Conditioner) -> None:
        if blocks and self.sums is None and self._span_rows(conditioner) != 0:
            self.sums = self.empty_sums(conditioner)
        if self.sums:
            self.sums.take(blocks)

    def _span(self) -> Span | None:
        text = self.settings.window or self.settings.half_life
        return Span.parse(text) if text else None

    def _span_rows(self, conditioner: Conditioner) -> int | None:
        """The window or half-life; 0 for a duration while time has yet to advance."""
        if (span := self._span()) is None:
            return None
        return 0 if span.timed and conditioner.rate is None else span.rows(conditioner.rate)

    def _span_warnings(self, conditioner: Conditioner) -> list[str]:
        rows, needed = self._span_rows(conditioner), self.pipeline.estimator.samples_needed(len(conditioner.channels))
        if rows == 0 and self.samples > needed:
            return ["The time column does not advance, so a duration cannot be measured; give a number of samples."]
        if rows and rows < needed and self.pipeline.resolver.needs_spectrum(self.sites):
            kind = "window" if self.settings.window else "half-life"
            return [f"The {kind} is {rows:,} samples, and these channels need {needed:,}; lengthen it."]
        return []
