"""A limit on a solve's work, counted in operations so that the same data always give the same answer."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass
class WorkBudget:
    """The work allowed and the work done, in units of about a second of one core."""

    limit: float = float("inf")
    spent: float = 0.0
    cut_short: list[str] = field(default_factory=list)

    @property
    def exhausted(self) -> bool:
        return bool(self.spent >= self.limit)

    @contextmanager
    def stage(self, activity: str, share: float) -> Iterator[None]:
        """Allows an activity this share of what is left."""
        limit, self.limit = self.limit, self.spent + share * max(self.limit - self.spent, 0)
        yield
        self.cut_short += [activity] * self.exhausted
        self.limit = limit


BUDGET: ContextVar[WorkBudget] = ContextVar("budget", default=WorkBudget())  # noqa: B039
