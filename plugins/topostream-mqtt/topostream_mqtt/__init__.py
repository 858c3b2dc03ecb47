"""The ``mqtt`` source for topostream."""

from collections.abc import Iterator
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING

import pyarrow as pa
from pydantic import Field, field_validator

from topostream import InputError, Recording, Source, hookimpl
from topostream_mqtt.messages import Message
from topostream_mqtt.rows import RowBuilder

if TYPE_CHECKING:
    from topostream_mqtt.subscription import Subscription

MAX_NOTES = 100


class Mqtt(Source):
    """Numbers or JSON objects from an MQTT broker: mqtt://HOST:PORT/TOPIC."""

    name = "mqtt"

    period: float | None = Field(None, ge=1e-6, le=86_400)
    """Seconds from one row to the next, for sensors that do not report at the same instants."""
    time_key: str = "time"
    """The key of a message's time."""
    unit: str | None = None
    """The channels' unit; deg and rad mark angles."""
    discover: float = Field(2.0, ge=0)
    """Seconds to listen for channels after the first message; at least one period is taken."""
    wait: float = Field(1.0, ge=0, le=3600)
    """Seconds that a row waits for late sensors."""
    timeout: float = Field(30.0, gt=0)
    """Seconds to wait for the broker and its first message."""
    ca_file: Path | None = None
    """Certificates to trust for mqtts://, in place of the system's."""
    expected: tuple[str, ...] = ()
    """Channels that get a column even if they are silent at first. The server gives those of a stored stream."""

    @field_validator("expected", mode="before")
    @classmethod
    def _split_at_commas(cls, names: object) -> object:
        return [name.strip() for name in names.split(",")] if isinstance(names, str) else names

    def claims(self, location: str) -> bool:
        return location.lower().startswith(("mqtt://", "mqtts://"))

    def open(self, location: str) -> Recording:
        notes: list[str] = []
        batches = self._batches(location, notes)
        return Recording(next(batches).schema, batches, notes=notes, live=True)

    def _batches(self, location: str, notes: list[str]) -> Iterator[pa.RecordBatch]:
        """The feed's batches, after an empty one that gives the schema."""
        from topostream_mqtt.subscription import Subscription

        def note(sentence: str) -> None:
            if len(notes) < MAX_NOTES and sentence not in notes:
                notes.append(sentence)

        with Subscription(location, self.time_key, self.ca_file, note) as subscription:
            messages = self._first_messages(subscription)
            rows = RowBuilder(
                messages, period=self.period, wait=self.wait, unit=self.unit, expected=self.expected, note=note
            )
            yield pa.RecordBatch.from_pylist([], rows.schema)
            while True:
                yield rows.take(messages, monotonic())
                messages = subscription.receive()

    def _first_messages(self, subscription: "Subscription") -> list[Message]:
        deadline = monotonic() + self.timeout + (self.period or 0)
        while not (messages := subscription.receive()):
            if monotonic() > deadline:
                raise InputError(
                    f"No numbers came from {subscription}; check the topic and the user's right to read it, or raise "
                    "mqtt.timeout."
                )
        while monotonic() < messages[0].arrival + max(self.discover, self.period or 0):
            messages += subscription.receive()
        return messages


@hookimpl
def topostream_sources() -> list[type[Source]]:
    return [Mqtt]
