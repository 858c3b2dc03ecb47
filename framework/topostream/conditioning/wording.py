"""Reading column names, and naming columns in sentences."""

import re
from collections.abc import Iterable

import pyarrow as pa

MOST_NAMES = 12


def words(name: str) -> list[str]:
    """``"PMU1.voltageAngle"`` is pmu1, voltage, angle."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())


def metadata(field: pa.Field, key: str) -> str | None:
    return (field.metadata or {}).get(key.encode(), b"").decode(errors="replace").strip() or None


def listed(names: Iterable[str]) -> str:
    every = list(names)
    more = len(every) - MOST_NAMES
    return ", ".join(every[:MOST_NAMES]) + (f" and {more:,} more" if more > 0 else "")
