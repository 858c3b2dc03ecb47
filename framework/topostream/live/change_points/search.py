"""Looks for a change point among the recent rows, and between them and everything seen before."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from topostream.core.arrays import State
from topostream.live.change_points.bands import SEGMENT_ROWS, BandSums, Segments
from topostream.live.change_points.candidate import ChangeCandidate
from topostream.live.change_points.stretches import MIN_SEGMENTS, StretchComparison
from topostream.live.recent import RECENT_ROWS, Rows

LOOKS = 1000
"""``alpha`` is the chance of a false change in this many updates."""
ALARM_MARGIN = 0.75
"""An alarm only costs a solve, so it needs a little less evidence than a change."""
MAX_CANDIDATES = 2
MIN_TESTABLE_ROWS = MIN_SEGMENTS * SEGMENT_ROWS // 2


@dataclass(frozen=True, eq=False)
class Baseline:
    """The sums of the segments from the last change up to ``end``. It shows changes that are slow, or were missed."""

    sums: BandSums
    channels: tuple[str, ...]
    end: int
    held: bool = False
    """Just after a change it still is what came before, so that weaker edges can be confirmed later."""

    def among(self, channels: tuple[str, ...]) -> BandSums | None:
        index = {channel: k for k, channel in enumerate(self.channels)}
        if not index.keys() >= set(channels):
            return None
        return self.sums.select(np.array([index[channel] for channel in channels]))


class ChangePointSearch:
    """Finds the moments at which a stream's couplings may have changed. ``alpha`` is spread over `LOOKS` updates."""

    def __init__(self, alpha: float) -> None:
        self._alpha = alpha
        self._baseline: Baseline | None = None

    def inspect(
        self, rows: Rows, channels: Sequence[str], usable: Collection[str], *, reviewing: bool = False
    ) -> list[ChangeCandidate]:
        """The possible change points. ``rows`` has a column for each of ``channels``.

        While ``reviewing`` a sudden change, the moment of `hold_before` is among them however little changed there.
        """
        if (segmented := _segmented(rows, channels, usable)) is None:
            return []
        segments, names = segmented
        earlier = self._baseline.among(names) if self._baseline else None
        comparison = StretchComparison(segments, earlier)
        critical_z = -NormalDist().inv_cdf(max(self._alpha / LOOKS / (len(names) * (len(names) - 1) / 2), 1e-300))
        found = _within(comparison, names, critical_z)
        if earlier is not None and reviewing and self._baseline and self._baseline.held:
            whole = _candidate(comparison, names, critical_z, earlier, 0)
            found.append(replace(whole, position=int(rows.positions[0]), at_sudden_change=True))
        elif earlier is not None and not found:
            found = [_candidate(comparison, names, critical_z, earlier, 0)]
        self._extend_baseline(comparison, names, earlier, int(rows.positions[-1]))
        return [candidate for candidate in found if candidate.significant or candidate.at_sudden_change]

    def hold_before(self, position: int, rows: Rows, channels: Sequence[str], usable: Collection[str]) -> None:
        """Keep the couplings before a sudden change at ``position``, to compare the later rows with."""
        baseline = self._baseline
        if segmented := _segmented(rows, channels, usable):
            segments, names = segmented
            before = segments.starts + SEGMENT_ROWS < position
            earlier = baseline.among(names) if baseline and not baseline.held and baseline.end < position else None
            if baseline and earlier is not None:
                baseline = Baseline(earlier + segments.sums(before & (segments.starts >= baseline.end)), names, 0)
            elif before.sum() >= MIN_SEGMENTS:
                baseline = Baseline(segments.sums(before), names, 0)
        self._baseline = baseline and replace(baseline, end=position, held=True)

    def confirm(self, candidate: ChangeCandidate) -> None:
        """Take note that the network did change at ``candidate``."""
        self._baseline = Baseline(candidate.before, tuple(candidate.index), candidate.position, held=True)

    def state(self) -> State:
        if (baseline := self._baseline) is None:
            return {}
        return vars(baseline) | {"sums": dict(vars(baseline.sums)), "channels": list(baseline.channels)}

    def restore(self, state: State) -> None:
        if state:
            self._baseline = Baseline(BandSums(**state["sums"]), tuple(state["channels"]), state["end"], state["held"])

    def _extend_baseline(
        self, comparison: StretchComparison, names: tuple[str, ...], earlier: BandSums | None, position: int
    ) -> None:
        baseline, segments = self._baseline, comparison.segments
        end = int(segments.starts[-1]) + 1
        if baseline is None or earlier is None or (baseline.held and position > baseline.end + RECENT_ROWS):
            self._baseline = Baseline(comparison.total, names, end)
        elif not baseline.held:
            sums = earlier + segments.sums(segments.starts >= baseline.end)
            self._baseline = replace(baseline, sums=sums, channels=names, end=end)


def _segmented(rows: Rows, channels: Sequence[str], usable: Collection[str]) -> tuple[Segments, tuple[str, ...]] | None:
    """The rows' segments and the names of their channels; None if there are too few of either."""
    if len(rows) <= MIN_TESTABLE_ROWS:
        return None
    segments = Segments.of(rows, np.flatnonzero([channel in usable for channel in channels]))
    names = tuple(channels[k] for k in segments.channels)
    return (segments, names) if len(segments) >= MIN_SEGMENTS and len(names) >= 2 else None


def _within(comparison: StretchComparison, names: tuple[str, ...], critical_z: float) -> list[ChangeCandidate]:
    """The strongest change point, then any after it, which the first would hide if it is no change of edges."""
    found: list[ChangeCandidate] = []
    first = 0
    while len(found) < MAX_CANDIDATES:
        if (split := comparison.change_point(first, critical_z - ALARM_MARGIN)) is None:
            break
        found.append(_candidate(comparison, names, critical_z, comparison.segments.sums(slice(first, split)), split))
        first = split
    return [candidate for candidate in found if candidate.significant]


def _candidate(
    comparison: StretchComparison, names: tuple[str, ...], critical_z: float, before: BandSums, split: int
) -> ChangeCandidate:
    """The contrast between ``before`` and the segments from ``split`` on."""
    segments = comparison.segments
    after = segments.sums(slice(split, None))
    contrast = comparison.contrast(before, after)
    significant = contrast.strongest(comparison.blankets)[0] >= critical_z - ALARM_MARGIN
    late = segments.sums(slice(split + after.segments // 2, None))
    halves = (comparison.couplings(after - late), comparison.couplings(late))
    # A change is placed no better than to a segment, and its transient would swamp later solves.
    transients = segments.transients[segments.transients < segments.starts[split + after.segments // 3]]
    position = int(transients.max(initial=segments.starts[split])) + SEGMENT_ROWS
    index = {name: k for k, name in enumerate(names)}
    return ChangeCandidate(
        position, before, index, contrast, halves, critical_z, after.segments >= MIN_SEGMENTS, significant
    )
