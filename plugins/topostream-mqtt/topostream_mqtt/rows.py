"""Gathers messages into rows."""

import math
from collections.abc import Callable, Sequence

import pyarrow as pa

from topostream import InputError
from topostream_mqtt.messages import Message

TIME = pa.field("time", pa.timestamp("us", "UTC"))
Values = dict[str, float | None]


class RowBuilder:
    """Turns messages into batches. The first messages and the ``expected`` names fix the columns."""

    def __init__(
        self,
        first: Sequence[Message],
        *,
        period: float | None,
        wait: float,
        unit: str | None,
        expected: Sequence[str],
        note: Callable[[str], None],
    ) -> None:
        self._period, self._patience, self._note = period, wait + (period or 0), note
        self._timed = period is not None or any(message.stamp is not None for message in first)
        if period is None and len({m.topic for m in first}) > 1 and any(m.stamp is None for m in first):
            raise InputError("Several topics send values without a time; say how often with --set mqtt.period=SECONDS.")
        self._channels = {name for message in first for name in message.values}.union(expected) - {TIME.name}
        metadata = {"unit": unit} if unit else None
        channels = [pa.field(name, pa.float64(), metadata=metadata) for name in sorted(self._channels)]
        self.schema = pa.schema([TIME, *channels] if self._timed else channels)
        self._pending: dict[int, tuple[float, Values]] = {}
        """By time: when the row's first message arrived, and its values."""
        self._released = -1
        self._released_at = -math.inf

    def take(self, messages: Sequence[Message], now: float) -> pa.RecordBatch:
        """The rows that have waited long enough for their sensors."""
        for name in {name for message in messages for name in message.values} - self._channels:
            self._note(f"The channel {name} is left out: it appeared after the first seconds. Raise mqtt.discover.")
        if not self._timed:
            return pa.RecordBatch.from_pylist([message.values for message in messages], self.schema)
        for message in messages:
            self._add(message)
        due = sorted(time for time, (arrival, _) in self._pending.items() if now - arrival >= self._patience)
        rows = [self._pending.pop(time)[1] | {TIME.name: time} for time in due]
        if due:
            self._released, self._released_at = due[-1], now
        return pa.RecordBatch.from_pylist(rows, self.schema)

    def _add(self, message: Message) -> None:
        time = message.received if message.stamp is None else message.stamp
        if self._period:
            step = round(self._period * 1e6)
            time = (time + step // 2) // step * step
        elif message.stamp is None:
            self._note(f"Some messages on {message.topic} have no time, and are left out.")
            return
        # Lateness lapses when no row has left for a while, or one wild stamp would make all that follows late.
        if (
            time <= self._released
            and time not in self._pending
            and message.arrival - self._released_at <= self._patience
        ):
            self._note(f"Some messages on {message.topic} came too late, and are left out; raise mqtt.wait.")
            return
        self._pending.setdefault(time, (message.arrival, {}))[1].update(message.values)
