"""What a numeric time counts, by its name or by its size."""

import re
from collections.abc import Iterable

SECOND = 10**9
HOUR = 3600 * SECOND
DAY = 24 * HOUR

EPOCH_SECONDS = (1e8, 6e9)
"""1973 to 2160: a number in this range, or a thousandfold of it, counts from 1970."""
DOTNET_EPOCH = 621_355_968_000_000_000
""".NET, and so openPDC, counts ticks of 100 ns from the year 1. This is their count at the start of 1970."""

_UNITS = {
    "ns": (1, r"ns|nsec|nanos(econds?)?"),
    "ticks": (100, r"\.net ticks"),
    "us": (1000, r"[uµμ]s|usec|micros(econds?)?"),
    "ms": (10**6, r"ms|msec|millis(econds?)?"),
    "s": (SECOND, r"s|secs?|seconds?"),
    "min": (60 * SECOND, r"mins?|minutes?"),
    "h": (HOUR, r"h|hrs?|hours?"),
    "d": (DAY, r"d|days?"),
}
NANOSECONDS = {unit: length for unit, (length, _) in _UNITS.items()}


def stated_unit(words: Iterable[str]) -> str | None:
    """The unit of time that the first of ``words`` to name one names."""
    return next(
        (unit for word in words for unit, (_, spellings) in _UNITS.items() if re.fullmatch(spellings, word, re.I)), None
    )


def epoch_unit(number: float) -> str | None:
    """The unit in which ``number`` would be a date."""
    # Ticks from 2000 to 2060. As nanoseconds they would fall in the first half of 1990.
    if 9.4e15 < number - DOTNET_EPOCH < 2.9e16:
        return "ticks"
    low, high = EPOCH_SECONDS
    return next((unit for unit in ("s", "ms", "us", "ns") if low <= number * NANOSECONDS[unit] / SECOND < high), None)


def is_epoch(number: float, unit: str) -> bool:
    """Whether ``number`` is a date in this unit. Less is taken as a time since the recording began."""
    return NANOSECONDS[unit] <= SECOND and number * NANOSECONDS[unit] / SECOND >= EPOCH_SECONDS[0]
