"""A COMTRADE record's configuration. The library reads it, but for the dates and the time code, which it misreads."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

import numpy as np

from topostream import InputError
from topostream_plugins.sources.files.limits import check_columns

DateOrder = Literal["day-first", "month-first"]
DATA_TYPES = {"ASCII": None, "BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}

_MOMENT = re.compile(r"\s*(\d+)[-/.](\d+)[-/.](\d+)\s*,\s*(\d+):(\d+):(\d+)(?:\.(\d*))?")
_TIME_CODE = re.compile(r"\s*([-+]?)(\d\d?)(?:[ht](\d\d)?)?\s*(?:,|$)", re.I)


@dataclass(frozen=True)
class RecordConfiguration:
    parsed: Any
    """The library's `Cfg`."""
    start: np.datetime64 | None
    """The time of the first sample, if the record has a date."""
    is_utc: bool
    stamp_seconds: float
    """What the stamps in the data count."""

    @classmethod
    def of(cls, text: str, order: DateOrder | None, notes: list[str]) -> "RecordConfiguration":
        from comtrade import Cfg

        lines = text.replace("\x1a", "").strip().splitlines()
        check_columns(channels := sum(map(int, re.findall(r"(\d+)[AD]", "".join(lines[1:2]).upper()))))
        if len(lines) < channels + 8:
            raise ValueError("its configuration is incomplete")
        first = channels + 4 + max(1, int(lines[channels + 3]))
        moments, later = [_MOMENT.match(line) for line in lines[first : first + 2]], lines[first + 2 :]
        parsed = Cfg(ignore_warnings=True)
        try:
            parsed.read("\n".join([*lines[:first], "", "", *later[:2]]))
        except TypeError:
            raise ValueError("its configuration is incomplete") from None
        if parsed.ft.upper() not in DATA_TYPES or not parsed.sample_rates:
            raise ValueError(f"its data type is {parsed.ft!r}")
        found = [moment for moment in moments if moment]
        usual: DateOrder = "month-first" if parsed.rev_year == "1991" else "day-first"
        start = _start(found, order, usual, notes) if moments[0] else None
        code = _TIME_CODE.match(later[2]) if len(later) > 2 and parsed.rev_year >= "2013" else None
        if code and start is not None:
            start -= np.timedelta64((-1 if code[1] == "-" else 1) * (60 * int(code[2]) + int(code[3] or 0)), "m")
        resolution = 1e-9 if any(len(moment[7] or "") > 6 for moment in found) else 1e-6
        return cls(parsed, start, bool(code), resolution * parsed.timemult)

    @property
    def data_type(self) -> str:
        return str(self.parsed.ft.upper())

    @property
    def samples(self) -> int:
        """How many it states."""
        return int(self.parsed.sample_rates[-1][1])


def _start(
    moments: list[re.Match[str]], given: DateOrder | None, usual: DateOrder, notes: list[str]
) -> np.datetime64 | None:
    """The first of the ``moments``, in the order that is ``given``, else in the ``usual`` one if that makes dates."""
    if not all(map(int, moments[0].groups()[:2])):
        return None  # Zeros stand for an unknown date.
    other: DateOrder = "day-first" if usual == "month-first" else "month-first"
    dated = [moment for moment in moments if all(map(int, moment.groups()[:2]))]
    for order in [given] if given else [usual, other]:
        with suppress(ValueError, OverflowError):
            day, *_ = [_date(moment, order) for moment in dated]
            if order != (given or usual):
                notes.append(f"The dates are {order}, against the standard. If that is wrong, give --dates {usual}.")
            hour, minute, second = map(int, moments[0].groups()[3:6])
            nanoseconds = ((hour * 60 + minute) * 60 + second) * 10**9 + int((moments[0][7] or "").ljust(9, "0")[:9])
            return np.datetime64(day, "ns") + np.timedelta64(nanoseconds, "ns") if 1678 < day.year < 2262 else None
    cause = f"is not {given}. Check --dates" if given else "does not exist. Correct it there"
    raise InputError(f"The date {moments[0][0].strip()!r} in its configuration {cause}.")


def _date(moment: re.Match[str], order: DateOrder) -> date:
    first, second, third = map(int, moment.groups()[:3])
    if len(moment[1]) == 4:
        return date(first, second, third)
    year = third + (0 if len(moment[3]) > 2 else 1900 if third > 68 else 2000)
    return date(year, second, first) if order == "day-first" else date(year, first, second)
