"""A limit on a solve's work. It counts operations and not time, so the same data always give the same answer."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from topostream_plugins.resolvers.likelihood.whittle.tuning import WhittleTuning

logger = logging.getLogger("topostream.likelihood")


class WorkBudget:
    """The work that a solve may do, and the work that it has done.

    Args:
        total: The work allowed, in units of about one second of one core.
        progress: Is told the present activity and the share of ``total`` that is spent.

    Example:
        >>> budget = WorkBudget(1.0)
        >>> with budget.stage("looking for hidden nodes", share=0.5):
        ...     budget.charge(calls=0, operations=6e8)
        ...     budget.allows_more()
        False
        >>> budget.allows_more(), budget.cut_short
        (True, ['looking for hidden nodes'])
    """

    def __init__(self, total: float = math.inf, progress: Callable[[str, float], None] | None = None) -> None:
        self.total, self.spent, self.refusals = total, 0.0, 0
        self.cut_short: list[str] = []
        """The activities that were refused more work."""
        self._progress, self._limit, self._activity = progress, total, "choosing links"
        self._rate = 1.0

    def charge(self, *, calls: int, operations: float) -> None:
        """Counts a computation, from its calls into NumPy and its operations on elements."""
        work = calls * WhittleTuning.seconds_per_call + operations * WhittleTuning.seconds_per_operation
        self.spent += self._rate * float(work)

    def relax(self) -> None:
        """Counts further work for less. Call it once a model fits, since only misfit makes a search run on in vain."""
        self._rate = WhittleTuning.relaxed_rate

    def allows_more(self) -> bool:
        """Whether another step may start. Ask only for a step that is needed, since a refusal is reported."""
        if self._progress:
            self._progress(self._activity, min(self.spent / self.total, 1.0))
        if self.spent < self._limit:
            return True
        self.refusals += 1
        if self._activity not in self.cut_short:
            logger.debug("no work is left for %s", self._activity)
            self.cut_short.append(self._activity)
        return False

    @contextmanager
    def stage(self, activity: str, share: float = 1.0) -> Iterator[None]:
        """Limits an activity to a share of the work that is left. What it does not use stays available."""
        outer = self._limit, self._activity
        self._limit, self._activity = self.spent + share * max(self._limit - self.spent, 0), activity
        logger.debug("%s, after %.2f of %.2f units of work", activity, self.spent, self.total)
        try:
            yield
        finally:
            self._limit, self._activity = outer
