"""Chooses the bus at which one more PMU would best tell the unwatched lines from other causes.

Each opening, and each step of load or generation, moves the metered voltages in a pattern of its own. A line stands
apart from a rival cause by the part of its jump that the rival's pattern cannot make. That is far quicker to work out
for every bus than a full matching, and is enough to rank them.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from topostream import ComplexArray, Indices, RealArray
from topostream_plugins.detectors.jump.circuit import Circuit

ENOUGH_SHARE, ENOUGH_JUMP = 0.3, np.radians(0.05)
"""A line stands well apart if a rival leaves this share of its jump unexplained, and at least this much."""
RIVALS = 12
"""Only this many of the nearest patterns are compared with a line's."""
MAX_PLACES = 300
"""In a larger grid, only the buses with the most unwatched lines are tried."""
LINES_AT_ONCE = 256
"""Bounds the working memory."""


class PmuPlanner:
    """``injections`` has, for one circuit of each line, the currents at its ends that have the effect of opening it."""

    def __init__(self, circuit: Circuit, injections: Mapping[int, ComplexArray]) -> None:
        self._circuit, self._column = circuit, {branch: k for k, branch in enumerate(injections)}
        self._ends, self._injections = circuit.ends[list(injections)], np.array(list(injections.values()))

    def best(self, metered: Indices, unwatched: Sequence[int]) -> int | None:
        """The bus to add to ``metered`` for the sake of some branches; None if every bus has a PMU."""
        free = np.array([bus.kind != "star" for bus in self._circuit.model.buses])
        free[metered] = False
        if not free.any():
            return None
        lines = np.array([self._column[branch] for branch in unwatched])
        wanting = np.bincount(self._ends[lines].ravel(), minlength=len(free))
        buses = np.flatnonzero(free)[np.argsort(-wanting[free], kind="stable")][:MAX_PLACES]
        seen, rows = self._patterns(metered), self._patterns(buses)
        # With very few PMUs all patterns look alike, so the rivals that many PMUs would leave are compared too.
        rivals = np.hstack([_rivals(seen, lines), _rivals(np.vstack([seen, rows]), lines)])
        power = (np.abs(seen) ** 2).sum(axis=0)
        cross = sum((row[lines, None].conj() * row[rivals] for row in seen), np.zeros(rivals.shape, complex))
        gains = [
            _gain(power + np.abs(row) ** 2, cross + row[lines, None].conj() * row[rivals], lines, rivals)
            for row in rows
        ]
        return int(buses[np.argmax(gains)])

    def _patterns(self, buses: Indices) -> ComplexArray:
        """What PMUs at ``buses`` see of each line's opening and then of a unit current into each bus, as columns."""
        seen = self._circuit.seen_at(buses) / self._circuit.voltages[buses, None]
        return np.hstack([(seen[:, self._ends] * self._injections).sum(axis=2), seen])


def _rivals(patterns: ComplexArray, lines: Indices) -> Indices:
    """For each of some columns, the others that are most like it."""
    units, found = patterns / np.linalg.norm(patterns, axis=0).clip(1e-30), []
    for some in np.array_split(lines, len(lines) // LINES_AT_ONCE + 1):
        likeness = np.abs(units[:, some].conj().T @ units)
        likeness[np.arange(len(some)), some] = -1
        found.append(np.argsort(-likeness)[:, : min(RIVALS, units.shape[1] - 1)])
    return np.concatenate(found)


def _gain(power: RealArray, cross: ComplexArray, lines: Indices, rivals: Indices) -> float:
    """How well the lines stand apart, from the patterns' squared lengths and the lines' products with their rivals."""
    own = power[lines, None]
    left = (own - np.abs(cross) ** 2 / power[rivals].clip(1e-30)).clip(0)
    margins = np.sqrt(left / (ENOUGH_JUMP**2 + ENOUGH_SHARE**2 * own)).clip(max=1)
    # One PMU tells nothing apart, so the first is chosen by how many lines it sees at all.
    visible = np.tanh(np.sqrt(own) * ENOUGH_SHARE / ENOUGH_JUMP)
    return float(margins.min(axis=1).sum() + margins.mean(axis=1).sum() + 1e-3 * visible.sum())
