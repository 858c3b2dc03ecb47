"""Reads dates and times of day from text, a column at a time."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from topostream.core.arrays import Mask, Matrix
from topostream.timestamps.units import DAY, HOUR, SECOND

Order = Literal["day-first", "month-first"]

_MONTHS = (
    "jan|ene|gen", "feb|f[eé]v", "m[aä]r|mrz|mrt", "apr|avr|abr", "ma[yig]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ckut]t", "nov", "d[ei][cz]|déc",
)  # fmt: skip
_WEEKDAY = r"(?:(?i:mon|tue|wed|thu|fri|sat|sun)\pL*,? +)?"
_MONTH_NAME = r"(?P<name>\pL{3,10})\.?"
_DATES = {
    "year first": r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)日?",
    "year last": r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)[-/.] ?(?P<year>\d{4}|\d\d)",
    "day, month's name, year": rf"(?P<day>\d\d?)\.?[- /]?{_MONTH_NAME}[- /,]*(?P<year>\d{{4}}|\d\d)",
    "month's name, day, year": rf"{_MONTH_NAME}[- ](?P<day>\d\d?)(?:st|nd|rd|th)?[-, ]+(?P<year>\d{{4}})",
    "year, month's name, day": rf"(?P<year>\d{{4}})[- /]{_MONTH_NAME}[- /](?P<day>\d\d?)",
    "digits": r"(?P<year>(?:1[7-9]|2[01])\d\d)(?P<month>0\d|1[0-2])(?P<day>[0-3]\d)",
    "year and month": r"(?P<year>\d{4})-(?P<month>\d\d)",
}
_FRACTION = r"(?:[.,:](?P<fraction>\d{1,9})\d*)?"
_ZONE = (
    r" ?(?P<half>(?i:[ap]\.?m\.?))? ?(?P<utc>Z|z|UTC|GMT)?"
    r" ?(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?(?: ?[A-Z]{3,4}| ?\[.*\])?"
)
_AFTER_DATE = rf"(?:[T_, -]*(?P<hour>\d\d?)(?:[-:.]?(?P<minute>\d\d)(?:[-:.]?(?P<seconds>\d\d){_FRACTION})?)?)?{_ZONE}"
_CLOCKS = {
    "minutes": r"(?P<minute>\d\d?):(?P<seconds>\d\d)[.,](?P<fraction>\d{1,9})",
    "interval": r"(?P<hour>\d\d?):(?P<minute>\d\d)[-–]\d\d?:\d\d",
    "hours": (
        rf"(?:(?P<days>\d+) days?,? )?(?P<hour>\d{{1,4}}):(?P<minute>\d\d)(?::(?P<seconds>\d\d){_FRACTION})?{_ZONE}"
    ),
}
_UNTIL = r"(?: +[-–] +\d[\d .:/-]*)?"
"""An interval is timed by its start."""
SPELLINGS = {
    name: rf"^\s*{pattern}{_UNTIL}\s*$"
    for name, pattern in ({name: _WEEKDAY + date + _AFTER_DATE for name, date in _DATES.items()} | _CLOCKS).items()
}
"""The pattern of each way to write a time. The names are stored in a stream's state."""


class _Fields:
    """The named groups of a pattern, for each row."""

    def __init__(self, text: pa.Array, pattern: str) -> None:
        # Typesetting, and some locales before AM and PM, use spaces that do not break.
        groups = pc.extract_regex(pc.replace_substring_regex(text, "[\u00a0\u202f]", " "), pattern)
        self.matched: Mask = groups.is_valid().to_numpy(zero_copy_only=False)
        self._groups = dict(zip((field.name for field in groups.type), groups.flatten(), strict=True))

    def text(self, name: str) -> pa.Array:
        return self._groups[name].fill_null("") if name in self._groups else pa.repeat("", len(self.matched))

    def has(self, name: str, pattern: str = ".") -> Mask:
        return np.asarray(pc.match_substring_regex(self.text(name), pattern, ignore_case=True), bool)

    def number(self, name: str) -> Matrix:
        digits = pc.utf8_rpad(self.text(name), 9, "0") if name == "fraction" else pc.utf8_lpad(self.text(name), 1, "0")
        return np.asarray(digits.cast(pa.int64()))


@dataclass(frozen=True)
class Spelling:
    """How a column writes its times."""

    name: str
    zoned: bool
    """Whether it states offsets from UTC."""

    @classmethod
    def of(cls, sample: pa.Array) -> "Spelling | None":
        """None if most of ``sample`` is not times."""
        sample = sample.drop_null()
        sample = sample.filter(pc.not_equal(sample, ""))[:200]
        for name, pattern in SPELLINGS.items() if re.search(r"\d\d", "".join(sample[:20].to_pylist())) else ():
            fields = _Fields(sample, pattern)
            if fields.matched.mean() > 0.5:
                return cls(name, zoned=bool((fields.has("utc") | fields.has("sign")).any()))
        return None

    @property
    def pattern(self) -> str:
        return SPELLINGS[self.name]

    @property
    def has_date(self) -> bool:
        return "<year>" in self.pattern

    @property
    def needs_order(self) -> bool:
        return "<first>" in self.pattern

    @property
    def period(self) -> int:
        """After how many nanoseconds a bare time of day starts again."""
        return DAY if "<hour>" in self.pattern else HOUR

    def evident_order(self, text: pa.Array) -> Order | None:
        """The order that a day past the 12th proves, or that dots imply."""
        fields = _Fields(text.unique(), self.pattern)
        if (fields.number("second") > 12).any():
            return "month-first"
        return "day-first" if (fields.number("first") > 12).any() or fields.has("mark", r"\.").any() else None

    def first_where_order_matters(self, text: pa.Array) -> str | None:
        fields = _Fields(text := text.unique(), self.pattern)
        return next(iter(text.filter(fields.number("first") != fields.number("second"))[:1].to_pylist()), None)

    def first_against(self, text: pa.Array, order: Order) -> str | None:
        """The first date that makes sense only in the other order."""
        fields = _Fields(text, self.pattern)
        day, month = (fields.number(name) for name in ("first", "second")[:: 1 if order == "day-first" else -1])
        return next(iter(text.filter((month > 12) & (month <= 31) & (day <= 12))[:1].to_pylist()), None)

    def read(self, text: pa.Array, order: Order | None) -> pa.Array:
        """Nanoseconds since 1970, or since midnight; null where the text is no time."""
        if self.name == "year first":
            try:
                return text.cast(pa.timestamp("ns", "UTC" if self.zoned else None)).cast(pa.int64())
            except pa.ArrowInvalid:
                pass
        # In long form, each time comes once for each sensor.
        coded = text.dictionary_encode()
        fields = _Fields(coded.dictionary, self.pattern)
        clock, is_clock = _clock(fields)
        days, is_date = _days(fields, order) if self.has_date else (fields.number("days"), fields.matched)
        return pa.array(days * DAY + clock, mask=~(fields.matched & is_clock & is_date)).take(coded.indices)


def calendar_days(year: Matrix, month: Matrix, day: Matrix) -> tuple[Matrix, Mask]:
    """Days since 1970, and which dates exist and fit a timestamp."""
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1)
    exists = (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months) & (year > 1677) & (year < 2262)
    return days.astype(np.int64), exists


def full_year(year: Matrix) -> Matrix:
    """Two digits stand for 1969 to 2068, as POSIX has it."""
    return np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)


def _days(fields: _Fields, order: Order | None) -> tuple[Matrix, Mask]:
    year = full_year(fields.number("year"))
    first, second = fields.number("first"), fields.number("second")
    day, month = (second, first) if order == "month-first" else (first, second)
    day = np.where(fields.has("day") | (day > 0), day + fields.number("day"), 1)
    names = fields.text("name").dictionary_encode()
    numbers = [
        next((k for k, start in enumerate(_MONTHS, 1) if re.match(start, name, re.I)), 0)
        for name in names.dictionary.to_pylist()
    ]
    return calendar_days(year, month + fields.number("month") + np.array(numbers, int)[names.indices.to_numpy()], day)


def _clock(fields: _Fields) -> tuple[Matrix, Mask]:
    hour, minute, seconds = fields.number("hour"), fields.number("minute"), fields.number("seconds")
    hour = np.where(fields.has("half"), hour % 12 + 12 * fields.has("half", "p"), hour)
    offset = (fields.number("zone_hour") * 60 + fields.number("zone_minute")) * np.where(fields.has("sign", "-"), -1, 1)
    clock = ((hour * 60 + minute - offset) * 60 + seconds) * SECOND + fields.number("fraction")
    return clock, (minute < 60) & (seconds <= 60)
