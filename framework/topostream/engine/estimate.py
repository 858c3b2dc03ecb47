"""Chooses the rows and channels that a solve uses, and estimates their spectrum."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from topostream.columns.quantities import is_angle
from topostream.core.arrays import Indices, Mask
from topostream.core.spectrum import Spectrum
from topostream.core.wording import listed
from topostream.engine.redundancy import find_redundancy, measured_against_one
from topostream.plugin_api.stages import Accumulator, Estimator

if TYPE_CHECKING:
    from topostream.engine.window import Pane

AMPLE_SHARE = 0.3
"""A channel that is left out becomes a real hidden node, so one that is live in this share of the rows is kept."""
MIN_SHARE = 0.1
"""So is one with this share, if those rows are `PLENTY` times what the estimator needs."""
PLENTY = 30
COMMON_NOISE = 1000
"""In squared steps. So much drowns whatever the choice of a reference has left in the common motion."""


@dataclass(frozen=True)
class Evidence:
    spectrum: Spectrum | None
    """None while there are too few rows."""
    rows_lacking: int = 0
    relative: bool = False
    warnings: tuple[str, ...] = ()
    quality: Mapping[str, Any] = field(default_factory=dict)
    """Conditioning's account, with what became of each channel."""


@dataclass
class _Verdicts:
    health: Mapping[str, Mapping[str, Any]]
    statuses: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def having(self, *statuses: str) -> list[str]:
        return [name for name, channel in self.health.items() if channel["status"] in statuses]


def gather(
    panes: Sequence["Pane"], channels: Sequence[str], estimator: Estimator, quality: Mapping[str, Any] | None = None
) -> Evidence:
    """``quality`` is conditioning's account of the same stream."""
    quality = quality or {}
    verdicts = _Verdicts(quality.get("channels", {}))
    live = _choose_channels(panes, len(channels), estimator)
    chosen = [pane for pane in panes if pane.live[live].all()]
    rows, total = sum(pane.rows for pane in chosen), sum(pane.rows for pane in panes)
    lacking = math.ceil(estimator.samples_needed(max(int(live.sum()), 2)) - rows)
    spectrum, relative = None, False
    if lacking <= 0:
        sums = estimator.start(len(channels))
        for pane in chosen:
            sums.merge(pane.sums)
        _explain_choice(panes, channels, live, rows / total, verdicts)
        spectrum, relative = _independent_spectrum(sums, channels, live, verdicts)
    if dead := [name for name in verdicts.having("zero") if name not in verdicts.statuses]:
        verdicts.warnings.append(f"Left out, being constant at zero: {listed(dead)}.")
    used = set(spectrum.channels if spectrum else ())
    accounts = {
        name: {**channel, "status": verdicts.statuses.get(name, channel["status"])}
        | ({"used": name in used} if spectrum else {})
        for name, channel in verdicts.health.items()
    }
    quality = {**quality, "channels": accounts} if quality else {}
    return Evidence(spectrum, max(lacking, 0), relative, tuple(verdicts.warnings), quality)


def _choose_channels(panes: Sequence["Pane"], n_channels: int, estimator: Estimator) -> Mask:
    """Give up the channels that cost most rows, one outage at a time, until enough rows have all the rest."""
    if not panes:
        return np.ones(n_channels, bool)
    patterns, rows = np.array([pane.live for pane in panes]), np.array([pane.rows for pane in panes])
    live: Mask = np.asarray(patterns.any(axis=0))
    while True:
        complete = patterns[:, live].all(axis=1)
        have, needed = rows[complete].sum(), estimator.samples_needed(int(live.sum()))
        share = have / rows.sum()
        if (share >= AMPLE_SHARE and have >= needed) or (share >= MIN_SHARE and have >= PLENTY * needed):
            return live
        presence = np.where(live, rows @ patterns, np.inf)
        fewer = live & (presence > presence.min())
        if fewer.sum() < 2:
            # Outages overlap so that no channel is to blame: take the pattern with most rows.
            return live if complete.any() else patterns[rows.argmax()]
        live = fewer


def _explain_choice(
    panes: Sequence["Pane"], channels: Sequence[str], live: Mask, share: float, verdicts: _Verdicts
) -> None:
    patterns = np.array([pane.live for pane in panes])
    if rare := list(compress(channels, (patterns.sum(axis=0) > 0) & ~live)):
        verdicts.warnings.append(f"Left out, being sound in too few rows: {listed(rare)}.")
    if share < 0.95:
        partial = compress(channels, ~patterns.all(axis=0) & live)
        verdicts.warnings.append(f"To keep {listed(partial)} in the graph, only {share:.0%} of the rows are used.")


def _independent_spectrum(
    sums: Accumulator, channels: Sequence[str], live: Mask, verdicts: _Verdicts
) -> tuple[Spectrum | None, bool]:
    """The spectrum without copies and sums, and whether only differences between its channels mean anything."""
    indices = np.flatnonzero(live)
    names = list(compress(channels, live))
    spectrum = sums.spectrum(indices, names)
    covariance = spectrum.step_covariance()
    redundancy = find_redundancy(covariance)
    for k, sources in redundancy.determined_by.items():
        what = ("constant", "a copy of ", "a combination of ")[min(len(sources), 2)]
        verdicts.statuses[names[k]] = "redundant" if sources else "constant"
        verdicts.warnings.append(f"Left out {names[k]}, which is {what}{listed(names[j] for j in sources)}.")
    if len(kept := np.array(redundancy.kept)) < 2:
        verdicts.warnings.append("A graph needs two channels that vary independently.")
        return None, False
    indices, covariance = indices[kept], covariance[np.ix_(kept, kept)]
    relative = redundancy.against_mean
    if relative:
        verdicts.warnings.append("The channels are measured against their mean, so only their differences are used.")
    elif reference := _reference(spectrum, kept, verdicts):
        relative, indices = True, np.sort(np.append(indices, channels.index(reference)))
        verdicts.statuses[reference] = "reference"
        verdicts.warnings.append(f"{reference} is always zero and is taken as the reference of the other channels.")
    if not np.array_equal(indices, np.flatnonzero(live)):
        spectrum = sums.spectrum(indices, [channels[k] for k in indices.tolist()])
    if relative:
        spectrum = spectrum.with_common_noise(COMMON_NOISE * float(np.median(np.diag(covariance))))
    return spectrum, relative


def _reference(spectrum: Spectrum, kept: Indices, verdicts: _Verdicts) -> str | None:
    zeros = verdicts.having("zero")
    if len(zeros) != 1:
        return None
    (name,), others = zeros, spectrum.select(kept)
    if measured_against_one(others, angles=is_angle(name, verdicts.health[name]["unit"])):
        return name
    if measured_against_one(others, angles=True):
        verdicts.warnings.append(f"If these are angles measured against {name}, say so with a unit: '{name} [deg]'.")
    return None
