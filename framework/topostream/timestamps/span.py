"""Windows and intervals: a duration or a number of samples."""

import re
from dataclasses import dataclass

from topostream.core.errors import InputError
from topostream.timestamps.units import NANOSECONDS, SECOND, stated_unit

_LETTERS = {"m": "min", "w": "week"}
"""In a column's name, these would be metres and watts."""
_PATTERN = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]*)\s*")


@dataclass(frozen=True)
class Span:
    """``amount`` seconds if ``timed``, otherwise ``amount`` samples."""

    amount: float
    timed: bool

    @classmethod
    def parse(cls, text: str | int) -> "Span":
        match = _PATTERN.fullmatch(str(text))
        if match and (amount := float(match[1])) > 0:
            if not match[2] and amount.is_integer():
                return cls(amount, timed=False)
            if unit := stated_unit([_LETTERS.get(match[2], match[2])]):
                return cls(amount * (NANOSECONDS[unit] / SECOND), timed=True)
        raise InputError(f"{text!r} is neither a duration, such as 10s, 2min, 1h or 7d, nor a number of samples.")

    def rows(self, rate: float | None) -> int:
        if not self.timed:
            return int(self.amount)
        if rate is None:
            raise InputError(
                f"A span of {self.amount:g} s needs the sampling rate, and the rows have no time column; "
                "give --rate, or a number of samples."
            )
        return max(1, round(self.amount * rate))
