"""Gathers panes into a few stretches of time of like size, on which a resolver can check its result."""

from collections.abc import Callable, Iterable, Sequence

from topostream.engine.window import MAX_STRETCHES, Pane, SumsT

MIN_SHARE_OF_LONGEST = 0.4
"""A stretch much shorter than the others would disagree with them by chance alone."""


def stretches_of(panes: Sequence[Pane[SumsT]]) -> list[list[Pane[SumsT]]]:
    """The panes in consecutive groups, oldest first."""
    groups = [[pane] for pane in panes]
    while len(groups) > 1:
        rows = [rows_in(group) for group in groups]
        if len(groups) <= MAX_STRETCHES and min(rows) >= MIN_SHARE_OF_LONGEST * max(rows):
            break
        shortest = rows.index(min(rows))
        neighbour = min((k for k in (shortest - 1, shortest + 1) if 0 <= k < len(groups)), key=rows.__getitem__)
        first = min(shortest, neighbour)
        groups[first : first + 2] = [groups[first] + groups[first + 1]]
    return groups


def rows_in(panes: Iterable[Pane[SumsT]]) -> float:
    """The weight of the panes' rows."""
    return sum(pane.rows for pane in panes)


def merged(start: Callable[[], SumsT], panes: Iterable[Pane[SumsT]]) -> SumsT:
    """New sums over all the panes' rows."""
    sums = start()
    for pane in panes:
        sums.merge(pane.sums)
    return sums
