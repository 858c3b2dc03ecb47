"""The units of time, and which of them a number counts, by its column's name or by its size."""

import re
from collections.abc import Iterable

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

EPOCH_SECONDS = (1e8, 6e9)
"""1973 to 2160: a number in this range, or a thousandfold of it, counts from 1970."""
ZEROS = {"ticks": 621_355_968_000_000_000, "serial": 25_569, "datenum": 719_529}
"""The start of 1970 in .NET's ticks, which openPDC writes, and in the day numbers of spreadsheets and of MATLAB."""

_UNITS = {
    "ns": (1, r"ns|nsec|nanos(econds?)?"),
    "ticks": (100, r"\.net ticks"),
    "us": (1000, r"[uµμ]s|usec|micros(econds?)?"),
    "ms": (10**6, r"ms|msec|millis(ec|econds?)?"),
    "s": (SECOND, r"s|secs?|seconds?"),
    "min": (MINUTE, r"mins?|minutes?"),
    "h": (HOUR, r"h|hrs?|hours?"),
    "d": (DAY, r"d|days?"),
    "w": (7 * DAY, r"weeks?"),
    "serial": (DAY, ""),
    "datenum": (DAY, ""),
}
"""Each unit's length in nanoseconds, and its spellings."""
NANOSECONDS = {unit: length for unit, (length, _) in _UNITS.items()}
DAY_NUMBERS = ("serial", "datenum")


def stated_unit(words: Iterable[str]) -> str | None:
    """The unit of time that the first of ``words`` to name one names."""
    lengths = [(unit, spellings) for unit, (_, spellings) in _UNITS.items() if spellings]
    return next((unit for word in words for unit, spellings in lengths if re.fullmatch(spellings, word, re.I)), None)


def epoch_unit(number: float) -> str | None:
    """The unit in which ``number`` would be a date."""
    # Ticks from 2000 to 2060. As nanoseconds they would fall in the first half of 1990.
    if 9.4e15 < number - ZEROS["ticks"] < 2.9e16:
        return "ticks"
    low, high = EPOCH_SECONDS
    return next((unit for unit in ("s", "ms", "us", "ns") if low <= number * NANOSECONDS[unit] / SECOND < high), None)


def day_numbering(number: float) -> str | None:
    """The numbering of days in which ``number`` would be a date between 1950 and 2070."""
    return next((name for name in DAY_NUMBERS if -7305 <= number - ZEROS[name] < 36_525), None)


def is_date(number: float, unit: str) -> bool:
    """Whether ``number`` is a date in this unit. Less is taken as a time since the recording began."""
    return unit in DAY_NUMBERS or (
        NANOSECONDS[unit] <= SECOND and number * NANOSECONDS[unit] / SECOND >= EPOCH_SECONDS[0]
    )
