"""The time ranges that ``--from``, ``--to`` and ``--exclude`` leave out."""

import re
from datetime import UTC, datetime, time, timedelta, tzinfo

import numpy as np
import pyarrow as pa

from topostream.core.arrays import Mask
from topostream.core.errors import InputError
from topostream.plugin_api.settings import Settings
from topostream.timestamps.span import Span
from topostream.timestamps.ticks import EPOCH, Ticks, TimeColumn
from topostream.timestamps.units import EPOCH_SECONDS

_EARLIEST, _LATEST = -(2**63), 2**63 - 1
_NUMBER = re.compile(r"-?\d+(\.\d+)?")


class Selection:
    """``origin`` is the first row's tick. With no time column, a row's tick is its number."""

    def __init__(self, settings: Settings, column: TimeColumn | None, origin: int) -> None:
        self._column, self._origin, self._rate = column, origin, settings.rate
        start, end = self._range(settings.start or "", settings.end or "")
        self._ignored = [(_EARLIEST, start)] if settings.start else []
        self._ignored += [(end, _LATEST)] if settings.end else []
        for text in settings.exclude:
            if text.count("..") != 1:
                raise InputError(f"--exclude takes START..END, not {text!r}.")
            self._ignored.append(self._range(*text.split("..")))

    def __bool__(self) -> bool:
        return bool(self._ignored)

    def ignores(self, first: Ticks, last: Ticks) -> Mask:
        """Whether each range from ``first`` to ``last`` inclusive touches one that is left out."""
        touched = np.zeros(len(first), bool)
        for start, end in self._ignored:
            touched |= (last >= start) & (first < end)
        return touched

    def covers(self, first: int, stop: int | None) -> bool:
        """Whether all from ``first`` up to ``stop``, or for ever, is left out."""
        return any(start <= first and (_LATEST if stop is None else stop) <= end for start, end in self._ignored)

    def _range(self, start: str, end: str) -> tuple[int, int]:
        first = self._tick(start.strip()) if start.strip() else _EARLIEST
        last = self._tick(end.strip()) if end.strip() else _LATEST
        if first >= last:
            raise InputError(f"The time range from {start} to {end} is empty; give the earlier time first.")
        return first, last

    def _tick(self, text: str) -> int:
        column = self._column
        if _NUMBER.fullmatch(text):
            return self._from_number(text)
        if not re.search(r"[:-]", text):
            seconds = 0.0 if re.fullmatch(r"0+\s*[a-z]+", text) else Span.parse(text).amount
            if column:
                return self._origin + round(seconds * column.ticks_per_second)
            return Span(seconds, timed=True).rows(self._rate) if seconds else 0
        if column is None or not column.absolute:
            raise InputError(
                f"The rows have no dates, so {text!r} cannot be found; give a duration from the first row, such as "
                f"10min, or {'a value of the time column' if column else 'a row number'}."
            )
        return (self._moment(text, column) - EPOCH) // timedelta(microseconds=1) * column.ticks_per_second // 10**6

    def _from_number(self, text: str) -> int:
        column, number = self._column, float(text)
        if column is None:
            return round(number)
        if column.absolute and re.fullmatch(r"(19|20)\d\d", text):
            raise InputError(f"{text} could be a year or seconds; write {text}-01-01 or {text}s.")
        if column.absolute and number < EPOCH_SECONDS[0]:
            return self._origin + round(number * column.ticks_per_second)
        if column.absolute and number < EPOCH_SECONDS[1]:
            return round(number * column.ticks_per_second)
        counted = int(text) if text.isdigit() else number
        return round((counted - column.zero) * (column.seconds_per_unit or 1) * column.ticks_per_second)

    def _moment(self, text: str, column: TimeColumn) -> datetime:
        zone: tzinfo = pa.scalar(0, pa.timestamp("s", column.zone)).as_py().tzinfo or UTC
        try:
            if re.match(r"\d\d:", text):
                first = EPOCH + timedelta(seconds=self._origin // column.ticks_per_second)
                moment = datetime.combine(first.astimezone(zone).date(), time.fromisoformat(text))
            else:
                moment = datetime.fromisoformat(text)
        except ValueError:
            raise InputError(f"{text!r} is no time; write 2024-05-01T12:30, 12:30, or a duration like 10min.") from None
        return moment if moment.tzinfo else moment.replace(tzinfo=zone)
