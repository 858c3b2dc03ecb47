"""What a message says."""

import json
import math
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime

LAST_SECOND = 9e9
"""In 2255, near the end of Arrow's times. A larger number is in a finer unit."""


@dataclass(frozen=True)
class Message:
    """The numbers in one message, by channel."""

    topic: str
    values: dict[str, float | None]
    stamp: int | None
    """The sender's time in microseconds since 1970, where it gave one."""
    received: int = field(default_factory=lambda: time.time_ns() // 1000)
    arrival: float = field(default_factory=time.monotonic)


def parse(topic: str, payload: bytes | bytearray, subscription: str, time_key: str) -> Message:
    """The message's content. It raises ValueError unless the payload is a number, or a JSON object with one."""
    content = json.loads(payload, parse_int=float)
    prefix = _after_fixed_levels(topic, subscription)
    if isinstance(content, dict):
        stamp = content.pop(time_key, None)
        fields = {f"{prefix}/{key}" if prefix else key: value for key, value in content.items()}
    else:
        stamp, fields = None, {prefix or topic: content}
    values = {
        name: value if value is not None and math.isfinite(value) else None
        for name, value in fields.items()
        if isinstance(value, float | None)
    }
    if not values:
        raise ValueError("no number")
    return Message(topic, values, None if stamp is None else _microseconds(stamp))


def _after_fixed_levels(topic: str, subscription: str) -> str:
    """The part of ``topic`` from the subscription's first wildcard on."""
    wildcards = [k for k, level in enumerate(subscription.split("/")) if level in ("+", "#")]
    return "/".join(topic.split("/")[wildcards[0] :]) if wildcards else ""


def _microseconds(stamp: object) -> int:
    if isinstance(stamp, str):
        moment = datetime.fromisoformat(stamp)
        stamp, units = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), [1.0]
    else:
        units = [1, 1e3, 1e6, 1e9]
    for per_second in units:
        if isinstance(stamp, float) and 0 <= stamp / per_second < LAST_SECOND:
            return round(stamp * (1e6 / per_second))
    raise ValueError("no time")
