"""Looks for a change point among the recent rows, and between them and everything seen before."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from topostream.core.arrays import State
from topostream.live.detection.bands import SEGMENT_ROWS, BandSums, Segments
from topostream.live.detection.comparison import MIN_SEGMENTS, Comparison
from topostream.live.detection.suspicion import Suspicion
from topostream.live.recent import RECENT_ROWS, Rows

LOOKS = 1000
"""``alpha`` is the chance of a false change in this many updates."""
ALARM_MARGIN = 0.75
"""An alarm only costs a solve, so it needs a little less evidence than a change."""
MAX_SUSPICIONS = 2


@dataclass(frozen=True, eq=False)
class Baseline:
    """The sums of the segments from the last change up to ``end``. It shows changes that are slow, or were missed."""

    sums: BandSums
    channels: tuple[str, ...]
    end: int
    held: bool = False
    """Just after a change it still is what came before, so that weaker links can be confirmed later."""

    def among(self, channels: tuple[str, ...]) -> BandSums | None:
        index = {channel: k for k, channel in enumerate(self.channels)}
        if not index.keys() >= set(channels):
            return None
        return self.sums.select(np.array([index[channel] for channel in channels]))


class Detector:
    def __init__(self, alpha: float) -> None:
        self._alpha = alpha
        self._baseline: Baseline | None = None

    def inspect(self, rows: Rows, channels: Sequence[str], usable: Collection[str]) -> list[Suspicion]:
        """The possible change points. ``rows`` has a column for each of ``channels``."""
        if len(rows) <= MIN_SEGMENTS * SEGMENT_ROWS // 2:
            return []
        segments = Segments.of(rows, np.flatnonzero([channel in usable for channel in channels]))
        names = tuple(channels[k] for k in segments.channels)
        if len(segments) < MIN_SEGMENTS or len(names) < 2:
            return []
        earlier = self._baseline.among(names) if self._baseline else None
        comparison = Comparison(segments, earlier)
        critical_z = -NormalDist().inv_cdf(max(self._alpha / LOOKS / (len(names) * (len(names) - 1) / 2), 1e-300))
        found = _within(comparison, names, critical_z)
        if earlier is not None and not found:
            found = _suspect(comparison, names, critical_z, earlier, 0)
        self._extend_baseline(comparison, names, earlier, int(rows.positions[-1]))
        return found

    def confirm(self, suspicion: Suspicion) -> None:
        """The network did change there."""
        self._baseline = Baseline(suspicion.before, tuple(suspicion.index), suspicion.position, held=True)

    def state(self) -> State:
        if (baseline := self._baseline) is None:
            return {}
        return vars(baseline) | {"sums": dict(vars(baseline.sums)), "channels": list(baseline.channels)}

    def restore(self, state: State) -> None:
        if state:
            self._baseline = Baseline(BandSums(**state["sums"]), tuple(state["channels"]), state["end"], state["held"])

    def _extend_baseline(
        self, comparison: Comparison, names: tuple[str, ...], earlier: BandSums | None, position: int
    ) -> None:
        baseline, segments = self._baseline, comparison.segments
        end = int(segments.starts[-1]) + 1
        if baseline is None or earlier is None or (baseline.held and position > baseline.end + RECENT_ROWS):
            self._baseline = Baseline(comparison.total, names, end)
        elif not baseline.held:
            sums = earlier + segments.sums(segments.starts >= baseline.end)
            self._baseline = replace(baseline, sums=sums, channels=names, end=end)


def _within(comparison: Comparison, names: tuple[str, ...], critical_z: float) -> list[Suspicion]:
    """The strongest change point, then any after it, which the first would hide if it is no change of links."""
    found: list[Suspicion] = []
    first = 0
    while len(found) < MAX_SUSPICIONS:
        if (split := comparison.change_point(first, critical_z - ALARM_MARGIN)) is None:
            break
        found += _suspect(comparison, names, critical_z, comparison.segments.sums(slice(first, split)), split)
        first = split
    return found


def _suspect(
    comparison: Comparison, names: tuple[str, ...], critical_z: float, before: BandSums, split: int
) -> list[Suspicion]:
    segments = comparison.segments
    after = segments.sums(slice(split, None))
    contrast = comparison.contrast(before, after)
    if contrast.strongest(comparison.blankets)[0] < critical_z - ALARM_MARGIN:
        return []
    late = segments.sums(slice(split + after.segments // 2, None))
    halves = (comparison.couplings(after - late), comparison.couplings(late))
    # A change is placed no better than to a segment, and its jolt would swamp later solves.
    jolts = segments.jolts[segments.jolts < segments.starts[split + after.segments // 3]]
    position = int(jolts.max(initial=segments.starts[split])) + SEGMENT_ROWS
    index = {name: k for k, name in enumerate(names)}
    return [Suspicion(position, before, index, contrast, halves, critical_z, ripe=after.segments >= MIN_SEGMENTS)]
