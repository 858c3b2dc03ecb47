"""Chooses the rows and channels that a solve uses, and estimates their spectrum."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from topostream.columns.quantities import is_angle
from topostream.core.arrays import Indices, Mask
from topostream.core.errors import InputError
from topostream.core.spectrum import Spectrum
from topostream.core.wording import listed
from topostream.engine.redundancy import find_redundancy, measured_against_one
from topostream.engine.stretches import merged, rows_in, stretches_of
from topostream.engine.window import Pane
from topostream.plugin_api.problems import Stretches
from topostream.plugin_api.stages import Accumulator, Estimator

AMPLE_SHARE = 0.3
"""A channel that is left out becomes a real hidden node, so one that is live in this share of the rows is kept."""
MIN_SHARE = 0.1
"""So is one with this share, if those rows are `PLENTY` times what the estimator needs."""
PLENTY = 30
COMMON_NOISE = 1000
"""In squared steps. So much drowns whatever the choice of a reference has left in the common motion."""


@dataclass(frozen=True)
class Evidence:
    """A spectrum, and how its rows and channels were chosen."""

    spectrum: Spectrum | None
    """None while there are too few rows."""
    rows_lacking: int = 0
    relative: bool = False
    warnings: tuple[str, ...] = ()
    quality: Mapping[str, Any] = field(default_factory=dict)
    """Conditioning's account, with what became of each channel."""
    stretches: Stretches | None = None
    unreduced: Spectrum | None = None
    left_out: Mapping[str, str] = field(default_factory=dict)
    """A warning for each channel that the others determine."""
    copies: Mapping[str, str] = field(default_factory=dict)
    """The original of each such channel that is a copy of one."""


@dataclass
class _Screening:
    """What the choice of channels has found so far."""

    health: Mapping[str, Mapping[str, Any]]
    statuses: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    copies: dict[str, str] = field(default_factory=dict)
    unreduced: Spectrum | None = None
    common_noise: float | None = None
    """Where only differences between channels mean anything, the variance that was added to make up for it."""

    def having(self, *statuses: str) -> list[str]:
        return [name for name, channel in self.health.items() if channel["status"] in statuses]


def gather(
    panes: Sequence[Pane[Accumulator]],
    channels: Sequence[str],
    estimator: Estimator,
    quality: Mapping[str, Any] | None = None,
) -> Evidence:
    """The evidence in ``panes``. ``quality`` is conditioning's account of the same stream."""
    quality = quality or {}
    screening = _Screening(quality.get("channels", {}))
    live = _choose_channels(panes, len(channels), estimator)
    chosen = [pane for pane in panes if pane.live[live].all()]
    lacking = math.ceil(estimator.samples_needed(max(int(live.sum()), 2)) - rows_in(chosen))
    spectrum, stretches = None, None
    if lacking <= 0:
        _explain_choice(panes, channels, live, rows_in(chosen) / rows_in(panes), screening)
        sums = merged(partial(estimator.start, len(channels)), chosen)
        spectrum = _independent_spectrum(sums, channels, live, screening)
    if spectrum and len(groups := stretches_of(chosen)) > 1:
        spectra = _StretchSpectra(groups, channels, estimator, spectrum.channels, screening.common_noise)
        stretches = Stretches(tuple(map(rows_in, groups)), spectra)
    if dead := [name for name in screening.having("zero") if name not in screening.statuses]:
        screening.warnings.append(f"Left out, being constant at zero: {listed(dead)}.")
    used = set(spectrum.channels if spectrum else ())
    accounts = {
        name: {**channel, "status": screening.statuses.get(name, channel["status"])}
        | ({"used": name in used} if spectrum else {})
        for name, channel in screening.health.items()
    }
    return Evidence(
        spectrum,
        max(lacking, 0),
        relative=screening.common_noise is not None,
        warnings=tuple(screening.warnings),
        quality={**quality, "channels": accounts} if quality else {},
        stretches=stretches,
        unreduced=screening.unreduced,
        left_out=screening.left_out,
        copies=screening.copies,
    )


@dataclass(frozen=True, eq=False)
class _StretchSpectra:
    """Gives the spectrum of some stretches, made as that of the whole was."""

    groups: list[list[Pane[Accumulator]]]
    channels: Sequence[str]
    estimator: Estimator
    used: Sequence[str]
    common_noise: float | None

    def __call__(self, numbers: Sequence[int]) -> Spectrum | None:
        panes = [pane for number in numbers for pane in self.groups[number]]
        if rows_in(panes) < self.estimator.samples_needed(len(self.used)):
            return None
        sums = merged(partial(self.estimator.start, len(self.channels)), panes)
        try:
            spectrum = sums.spectrum(np.array([self.channels.index(name) for name in self.used]), self.used)
        except InputError:  # Gaps can leave a stretch without one whole window.
            return None
        return spectrum if self.common_noise is None else spectrum.with_common_noise(self.common_noise)


def _choose_channels(panes: Sequence[Pane[Accumulator]], n_channels: int, estimator: Estimator) -> Mask:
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
    panes: Sequence[Pane[Accumulator]], channels: Sequence[str], live: Mask, share: float, screening: _Screening
) -> None:
    patterns = np.array([pane.live for pane in panes])
    if rare := list(compress(channels, (patterns.sum(axis=0) > 0) & ~live)):
        screening.warnings.append(f"Left out, being sound in too few rows: {listed(rare)}.")
    if share < 0.95:
        interrupted = compress(channels, ~patterns.all(axis=0) & live)
        screening.warnings.append(f"To keep {listed(interrupted)} in the graph, only {share:.0%} of the rows are used.")


def _independent_spectrum(
    sums: Accumulator, channels: Sequence[str], live: Mask, screening: _Screening
) -> Spectrum | None:
    """The spectrum without copies and sums."""
    indices = np.flatnonzero(live)
    names = list(compress(channels, live))
    spectrum = sums.spectrum(indices, names)
    covariance = spectrum.step_covariance()
    redundancy = find_redundancy(covariance)
    for k, sources in redundancy.determined_by.items():
        what = ("constant", "a copy of ", "a combination of ")[min(len(sources), 2)]
        screening.statuses[names[k]] = "redundant" if sources else "constant"
        screening.left_out[names[k]] = f"Left out {names[k]}, which is {what}{listed(names[j] for j in sources)}."
        if len(sources) == 1:
            screening.copies[names[k]] = names[sources[0]]
        if sources:
            screening.unreduced = spectrum
    if len(kept := np.array(redundancy.kept)) < 2:
        screening.warnings.append("A graph needs two channels that vary independently.")
        return None
    indices, covariance = indices[kept], covariance[np.ix_(kept, kept)]
    relative = redundancy.against_mean
    if relative:
        screening.warnings.append("The channels are measured against their mean, so only their differences are used.")
    elif reference := _reference(spectrum, kept, screening):
        relative, indices = True, np.sort(np.append(indices, channels.index(reference)))
        screening.statuses[reference] = "reference"
        screening.warnings.append(f"{reference} is always zero and is taken as the reference of the other channels.")
    if not np.array_equal(indices, np.flatnonzero(live)):
        spectrum = sums.spectrum(indices, [channels[k] for k in indices.tolist()])
    if relative:
        screening.common_noise = COMMON_NOISE * float(np.median(np.diag(covariance)))
        spectrum = spectrum.with_common_noise(screening.common_noise)
    return spectrum


def _reference(spectrum: Spectrum, kept: Indices, screening: _Screening) -> str | None:
    zeros = screening.having("zero")
    if len(zeros) != 1:
        return None
    (name,), others = zeros, spectrum.select(kept)
    if measured_against_one(others, angles=is_angle(name, screening.health[name]["unit"])):
        return name
    if measured_against_one(others, angles=True):
        screening.warnings.append(f"If these are angles measured against {name}, say so with a unit: '{name} [deg]'.")
    return None
