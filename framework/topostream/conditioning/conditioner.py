"""One stream's conditioning, from record batch to blocks."""

from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pyarrow as pa

from topostream.arrays import RealArray, State
from topostream.conditioning.block import Block
from topostream.errors import InputError
from topostream.settings import Settings

_PERIODS = {b"deg": 360.0, b"rad": 2 * np.pi}


class Conditioner:
    """Finds the channels and the rate, and unwraps angles."""

    def __init__(self, schema: pa.Schema, settings: Settings) -> None:
        self._time = next((f.name for f in schema if pa.types.is_temporal(f.type) or f.name == "time"), None)
        fields = [
            field
            for field in schema
            if field.name != self._time
            and (pa.types.is_floating(field.type) or pa.types.is_integer(field.type))
            and any(fnmatchcase(field.name, glob) for glob in settings.columns or ("*",))
        ]
        if len(fields) < 2:
            raise InputError(f"A graph needs two numeric channels or more, and there are {len(fields)}.")
        self.channels = tuple(field.name for field in fields)
        self.rate = settings.rate
        self.time: str | None = None
        self._periods = [_PERIODS.get((field.metadata or {}).get(b"unit", b"")) for field in fields]
        self._last: RealArray | None = None

    def push(self, batch: pa.RecordBatch) -> list[Block]:
        """The blocks that ``batch`` completes. A batch that is refused changes nothing."""
        if not batch.num_rows:
            return []
        values = np.column_stack([batch[name].to_numpy(zero_copy_only=False) for name in self.channels]).astype(float)
        if not np.isfinite(values).all():
            raise InputError("The batch has missing values.")
        if self.rate is None and self._time and batch.num_rows > 1:
            times = batch[self._time].to_numpy(zero_copy_only=False)
            step = np.diff(times).mean()
            self.rate = float(np.timedelta64(1, "s") / step if times.dtype.kind == "M" else 1 / step)
        joined = np.vstack([values[0] if self._last is None else self._last, values])
        for k, period in enumerate(self._periods):
            if period:
                joined[:, k] = np.unwrap(joined[:, k], period=period)
        self._last = joined[-1]
        return [Block(joined[1:], np.ones(len(self.channels), bool))]

    def pending(self) -> tuple["Conditioner", list[Block]]:
        """The conditioner as it would be if the stream ended now, and the rows held back. Changes nothing."""
        return self, []

    def warnings(self) -> list[str]:
        return []

    def quality(self) -> dict[str, Any]:
        return {"rate": self.rate}

    def state(self) -> State:
        return {"last": self._last, "rate": self.rate}

    def restore(self, state: State) -> None:
        self._last, self.rate = state["last"], state["rate"]
