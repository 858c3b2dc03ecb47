"""Conditioning once the columns are understood.

Rows are cleaned in frames at fixed places in the stream, so the batches that they came in leave no trace.
"""

from collections.abc import Callable
from copy import copy, deepcopy
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from topostream.columns.quantities import full_turn
from topostream.columns.roles import ColumnRoles
from topostream.conditioning.bad_data.filled_in import interpolated
from topostream.conditioning.block import Block
from topostream.conditioning.channels import sites_of
from topostream.conditioning.cleaner import Cleaner, RowFrame
from topostream.conditioning.health import DataQuality
from topostream.conditioning.raw import RawBlock, RawRows, raw_blocks
from topostream.conditioning.timing.cadence import ROW_BY_ROW, Cadence
from topostream.conditioning.timing.repeats import Repeats
from topostream.conditioning.timing.selection import Selection
from topostream.core.arrays import Mask, RealArray, State
from topostream.core.sites import Site
from topostream.plugin_api.settings import Settings
from topostream.timestamps.ticks import NO_TIME, Ticks

FRAME_ROWS = 2048
CONTEXT_ROWS = 64
HELD_ROWS = FRAME_ROWS // 2
"""A frame waits for this many more, so that a stream never ends in one too short to judge."""
LATE_ROWS = FRAME_ROWS // 2
"""A stream that is `patient` takes this many more before it cleans a frame itself."""
LONG_COLUMN_ROWS, COLUMNS_AT_ONCE = 256, 8
"""Long columns become rows a few at a time, since more of them would drive each other out of the processor's cache."""
_NOT_ADMITTED = ("untimed", "ignored", "repeated")
"""The counts that are made as rows come. The others are made as frames are cleaned."""


class ConditionedStream:
    """Turns batches of exactly ``schema`` into blocks: clean ones of the channels, and raw ones of all columns."""

    def __init__(self, schema: pa.Schema, layout: ColumnRoles, settings: Settings) -> None:
        n = len(layout.channels)
        self.schema, self.layout, self.settings = schema, layout, settings
        self.columns = tuple(dict.fromkeys([*layout.channels, *layout.numeric]))
        """Those of a raw row: the channels, then the other signals."""
        self._indices = [schema.get_field_index(name) for name in self.columns]
        plain = all(schema.field(k).type in (pa.float32(), pa.float64()) for k in self._indices)
        self._cast_to = None if plain else pa.schema((name, pa.float64()) for name in self.columns)
        self.origin: int | None = None
        """The first row's tick."""
        self._selection: Selection | None = None
        self.received = self.admitted = self.cleaned = 0
        """Counts of rows: all; those that are new and in the chosen times; those of them no longer held back."""
        self.span: list[int] = []
        """The first and the latest admitted tick."""
        self.repeats, self.health = Repeats(), DataQuality.start(n)
        turns = np.array([full_turn(unit) for unit in layout.units])
        self.cleaner = Cleaner(turns, np.full(n, np.nan), np.full(n, np.nan), None if layout.time else ROW_BY_ROW)
        self._ticks: Ticks = np.empty(0, np.int64)
        self._values: RealArray = np.empty((0, len(self.columns)))
        self._size = 0
        self.patient = False
        """Whether a due frame is left for a `fork` to clean. The blocks are the same either way."""

    @cached_property
    def sites(self) -> tuple[Site, ...]:
        return sites_of(self.schema, self.layout, self.settings)

    @property
    def rate(self) -> float | None:
        time, given = self.layout.time, self.settings.rate
        if time is None or (given and not time.absolute and time.seconds_per_unit is None):
            return given
        cadence = self.cleaner.cadence or Cadence.of(self._ticks[: self._size])
        return cadence.rate(time.ticks_per_second) if cadence else given

    def read_ticks(self, batch: pa.RecordBatch) -> Ticks:
        """The batch's times. Reading them is the only step that can refuse a batch, and it changes nothing."""
        if self.layout.time is None:
            return np.arange(self.received, self.received + batch.num_rows)
        return self.layout.time.ticks(batch, self.span[1] if self.span else None)

    def push(self, batch: pa.RecordBatch, watch: Callable[[RawRows], object] | None = None) -> list[Block]:
        ticks, channels = self.read_ticks(batch), batch.select(self._indices)
        if self.origin is None and len(timed := ticks[ticks != NO_TIME]):
            self.start_at(int(timed[0]))
        self.received += batch.num_rows
        if self._cast_to:
            channels = channels.cast(self._cast_to, safe=False)
        blocks = []
        for start in range(0, batch.num_rows, FRAME_ROWS):
            part = channels if batch.num_rows <= FRAME_ROWS else channels.slice(start, FRAME_ROWS)
            rows = RawRows(self.admitted, *self._admit(ticks[start : start + FRAME_ROWS], _matrix(part)))
            if watch and len(rows.ticks):
                watch(rows)
            blocks += self._hold(rows.ticks, rows.values)
        return blocks

    def completes_frame(self, rows: int) -> bool:
        """Whether this many more rows would set off the cleaning of a frame."""
        return rows >= self._room()

    @property
    def frame_is_due(self) -> bool:
        return self._rows_lacking() <= 0

    def clean_frame(self) -> list[Block]:
        """The blocks of the frame that is due."""
        blocks = self._clean(self.admitted + self._rows_lacking() - HELD_ROWS - self.cleaned)
        kept = slice(max(self._size - (self.admitted - self.cleaned) - CONTEXT_ROWS, 0), self._size)
        self._start_buffer(self._ticks[kept], self._values[kept])
        return blocks

    def fork(self) -> "ConditionedStream":
        """A copy that can clean the rows held back while this one takes more."""
        twin = copy(self)
        twin.cleaner, twin.health = copy(self.cleaner), deepcopy(self.health)
        return twin

    def adopt(self, twin: "ConditionedStream") -> None:
        """Go on from a `fork` that has cleaned a frame. This stream must have cleaned none since."""
        newer = slice(self._size - (self.admitted - twin.admitted), self._size)
        twin._append(self._ticks[newer], self._values[newer])
        for kind in self.health.counts.keys() & _NOT_ADMITTED:
            twin.health.counts[kind] = self.health.counts[kind]
        self.cleaner, self.health, self.cleaned = twin.cleaner, twin.health, twin.cleaned
        self._ticks, self._values, self._size = twin._ticks, twin._values, twin._size

    def held(self) -> RawRows:
        """The rows that are held back."""
        start = self._size - (self.admitted - self.cleaned)
        return RawRows(self.cleaned, self._ticks[start : self._size], self._values[start : self._size])

    def distance_to(self, sample: int) -> int:
        """The rows, missing ones included, from the end of the last block to the admitted row of this number."""
        ahead, start = sample - self.cleaned, self._size - (self.admitted - self.cleaned)
        ticks = self._ticks[: self._size]
        cadence = self.cleaner.cadence or Cadence.of(ticks) or ROW_BY_ROW
        missing = int(cadence.gaps(ticks)[start : start + ahead + 1].sum()) if ahead >= 0 else 0
        return self.cleaner.skipped + ahead + missing

    def ended(self) -> tuple["ConditionedStream", list[Block]]:
        """A copy that has cleaned the rows held back, and those rows."""
        twin = self.fork()
        blocks = twin.clean_frame() if twin.frame_is_due else []
        held = twin.admitted - twin.cleaned
        return twin, blocks + twin._clean(held) if held else blocks

    def warnings(self) -> list[str]:
        rate, given = self.rate, self.settings.rate
        found = [*self.layout.notes, *self.health.warnings(self.layout, rate)]
        if rate and given and abs(rate / given - 1) > 0.01:
            found.append(f"The time column gives {rate:g} samples a second, so --rate {given:g} is not used.")
        return found

    def cleaning_notes(self) -> list[str]:
        """Those of the warnings that tell what was done to the channels, which is not done to raw rows."""
        return self.health.cleaning_notes(self.layout, self.rate)

    def quality(self) -> dict[str, Any]:
        time, counts = self.layout.time, self.health.counts
        start, end = map(time.iso, self.span) if time and self.span else (None, None)
        return {
            "rate": self.rate,
            "time_column": time.name if time else None,
            "start": start,
            "end": end,
            "rows": self.admitted,
            "gaps": counts["gaps"],
            "missing_rows": counts["missing"],
            "repeated_rows": counts["repeated"] + counts["surplus"],
            "ignored_rows": counts["ignored"],
            "oscillations": list(self.health.oscillations),
            "detrended": self.cleaner.trend > 0,
            "set_aside": dict(self.layout.set_aside),
            "channels": self.health.channels(self.layout),
        }

    def state(self) -> State:
        return {
            "origin": self.origin,
            "rows": {"received": self.received, "admitted": self.admitted, "cleaned": self.cleaned},
            "span": self.span,
            "repeats": asdict(self.repeats),
            "health": self.health.state(),
            "cleaner": self.cleaner.state(),
            "ticks": self._ticks[: self._size],
            "values": self._values[: self._size],
        }

    def restore(self, state: State) -> None:
        if state["origin"] is not None:
            self.start_at(state["origin"])
        self.received, self.admitted, self.cleaned = (state["rows"][k] for k in ("received", "admitted", "cleaned"))
        self.span = list(state["span"])
        self.repeats, self.health = Repeats(**state["repeats"]), DataQuality.restored(state["health"])
        self.cleaner = Cleaner.restored(state["cleaner"])
        self._ticks, self._values, self._size = state["ticks"], state["values"], len(state["ticks"])

    def start_at(self, origin: int) -> None:
        """Set the tick from which times such as "10min" count."""
        self._selection = Selection(self.settings, self.layout.time, origin)
        self.origin = origin

    def _admit(self, ticks: Ticks, values: RealArray) -> tuple[Ticks, RealArray]:
        def kept(wanted: Mask, otherwise: str) -> tuple[Ticks, RealArray]:
            self.health.counts[otherwise] += len(ticks) - int(wanted.sum())
            return ticks[wanted], values[wanted]

        if NO_TIME in ticks:
            ticks, values = kept(ticks != NO_TIME, "untimed")
        if self._selection:
            ticks, values = kept(~self._selection.ignores(ticks, ticks), "ignored")
        if self.layout.time and (new := self.repeats.admit(ticks, values)) is not None:
            ticks, values = kept(new, "repeated")
        if len(ticks):
            self.span = [self.span[0] if self.span else int(ticks[0]), int(ticks[-1])]
        return ticks, values

    def _hold(self, ticks: Ticks, values: RealArray) -> list[Block]:
        blocks = []
        while len(ticks):
            count = max(self._room(), 0)
            self._append(ticks[:count], values[:count])
            ticks, values = ticks[count:], values[count:]
            if self._room() <= 0:
                blocks += self.clean_frame()
        return blocks

    def _append(self, ticks: Ticks, values: RealArray) -> None:
        if self._size == len(self._ticks):  # A new or restored stream has no buffer of its own yet.
            self._start_buffer(self._ticks, self._values)
        rows = slice(self._size, self._size + len(ticks))
        self._ticks[rows], self._values[rows] = ticks, values
        self._size, self.admitted = rows.stop, self.admitted + len(ticks)

    def _rows_lacking(self) -> int:
        """The rows that the next frame still waits for."""
        return (self.cleaned // FRAME_ROWS + 1) * FRAME_ROWS + HELD_ROWS - self.admitted

    def _room(self) -> int:
        """The rows that can be taken until this stream cleans that frame."""
        return self._rows_lacking() + self.patient * LATE_ROWS

    def _start_buffer(self, ticks: Ticks, values: RealArray) -> None:
        """Begin a new buffer with these rows. None is ever overwritten, so that blocks and states can be views."""
        capacity, self._size = CONTEXT_ROWS + FRAME_ROWS + HELD_ROWS + LATE_ROWS, len(ticks)
        self._ticks, self._values = np.empty(capacity, np.int64), np.empty((capacity, values.shape[1]))
        self._ticks[: self._size], self._values[: self._size] = ticks, values

    def _clean(self, rows: int) -> list[Block]:
        start = self._size - (self.admitted - self.cleaned)
        stop = start + rows
        end = min(stop + CONTEXT_ROWS, self._size)
        handover = stop - 1 if end == stop else max(stop - CONTEXT_ROWS, 0)
        seen, n = min(stop + HELD_ROWS, self._size), len(self.layout.channels)
        channels, values = np.ascontiguousarray(self._values[:seen, :n]), self._values[start:stop]
        if (made_up := interpolated(channels)) is not None:
            self.health.counts["interpolated"] += int(made_up[start:stop].sum())
            channels = np.where(made_up, np.nan, channels)
            values = np.hstack([channels[start:stop], values[:, n:]])
        frame = RowFrame(self._ticks[:end], channels[:end], slice(start, stop), handover, channels[stop:])
        self.cleaned += rows
        if not self.layout.channels:
            return []
        return [*self.cleaner.clean(frame, self._selection, self.health), *self._raw(values, start, end)]

    def _raw(self, values: RealArray, start: int, end: int) -> list[RawBlock]:
        """The ``values`` of the buffer's rows from ``start`` on, spaced as the cleaner spaces them."""
        cadence, ticks, stop = self.cleaner.cadence or ROW_BY_ROW, self._ticks[:end], start + len(values)
        new = ~cadence.surplus(ticks)
        gaps = cadence.gaps(ticks[new])[new[:start].sum() : new[:stop].sum()]
        return raw_blocks(values if new[start:stop].all() else values[new[start:stop]], gaps)


def _matrix(channels: pa.RecordBatch) -> RealArray:
    if not channels.num_columns:
        return np.empty((channels.num_rows, 0))
    # NumPy turns columns into rows twice as fast as Arrow does.
    columns = channels.to_tensor(null_to_nan=True, row_major=False).to_numpy()
    rows = np.empty(columns.shape)
    at_once = COLUMNS_AT_ONCE if len(rows) >= LONG_COLUMN_ROWS else channels.num_columns
    for start in range(0, channels.num_columns, at_once):
        rows[:, start : start + at_once] = columns[:, start : start + at_once]
    return rows
