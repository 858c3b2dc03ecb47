"""Running sums of the steps of meters' voltages and currents.

Each pair of meters is summed over the rows that both have, so a meter's missing days cost no other meter anything.
"""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np

from topostream import RealArray, RunningSums, State
from topostream_plugins.resolvers.tree.meters import Load

MAX_LAG = 8
"""In rows: the largest error of a clock that is recognised. An hour of summer time is 4 quarter hours."""
SLOW = 4
"""Slow steps are between means of this many rows. Rounding and unlike clocks harm them far less."""
MAX_STEP = 0.15
"""A voltage that moves this share more than the others' in one row is an outage or bad data, and no load's doing."""
CANCELLATION = 1e-9
"""A sum of squared differences below this share of the squares has lost its digits, and is summed again directly."""


class MeterSums(RunningSums):
    """With x the voltage steps, c their median over the meters, and u the steps of the loads' currents, `totals` holds:

    ======================  =====================================================================================
    ``readings``            for each meter, the number of its values, their sum, and how many were whole numbers
    ``squares``             Σ x_i²
    ``apart``, ``both``     Σ (x_i − x_j)², and the number of its terms
    ``late``, ``late_both`` the same with x_j one row earlier
    ``slow_…``              those five of the slow steps
    ``crowd``               Σ x_i(t + k) c(t) for k from −`MAX_LAG` to `MAX_LAG`; ``crowd_squares`` is Σ c²
    ``response``            Σ (x_i − c)(t + k) u_j(t) for k = −1, 0, 1; ``crowd_response`` is the same of c
    ``own_response``        the same of the voltage of load j's own meter, over the rows that have x_i
    ``exposure``            Σ u_j² over the rows that have x_i
    ``loads``               Σ u_i(t + k) u_j(t) for k = 0, 1; ``loads_both`` is the number of terms for k = 0
    ``changes``             of each load's first column: its rises, its falls, Σ change² and Σ value²
    ======================  =====================================================================================

    Args:
        voltages: Each meter's column.
        loads: How to read their loads.
        relative: Whether steps are shares of the value, so that meters of 120 V and 240 V can be compared.
    """

    def __init__(self, voltages: Sequence[str], loads: Sequence[Load] = (), *, relative: bool = True) -> None:
        self.voltages, self.loads, self.relative = tuple(voltages), tuple(loads), relative
        self.columns = tuple(dict.fromkeys([*voltages, *(name for load in loads for name in load.columns)]))
        self.totals: dict[str, RealArray] = {}
        self._recent: RealArray | None = None

    def update(self, rows: RealArray) -> None:
        kept = max(MAX_LAG, 2 * SLOW) + 2
        recent = np.full((kept, len(self.columns)), np.nan) if self._recent is None else self._recent
        rows = np.vstack([recent, np.where(np.isfinite(rows), rows, np.nan)])
        self._recent = rows[-kept:].copy()
        volts = rows[:, : len(self.voltages)]
        volts = np.where(volts > 0, volts, np.nan) if self.relative else volts
        steps, crowd = _steps(volts, relative=self.relative)
        fresh = _pair_sums(steps, kept) | _crowd_sums(steps, crowd, kept)
        fresh |= {f"slow_{name}": total for name, total in _pair_sums(_slow(steps), kept).items()}
        new = volts[kept:]
        fresh["readings"] = np.array([np.isfinite(new).sum(0), np.nansum(new, 0), (np.rint(new) == new).sum(0)])
        if self.loads:
            currents, first = self._currents(rows, volts)
            currents = np.diff(currents, axis=0, prepend=np.nan)
            # A load means nothing in a row in which its meter's voltage is bad.
            currents[np.isnan(steps[:, [load.meter for load in self.loads]])] = np.nan
            fresh |= _load_sums(steps - crowd[:, None], crowd, currents, [load.meter for load in self.loads], kept)
            changes = np.diff(first[kept - 1 :], axis=0)
            fresh["changes"] = np.nansum([changes > 0, changes < 0, changes**2, first[kept:] ** 2], axis=1)
        self._add(fresh)

    def interrupt(self) -> None:
        self._recent = None

    def detach(self) -> Self:
        detached = copy(self)
        detached._recent, self.totals = None, {}
        return detached

    def merge(self, other: Self) -> None:
        self._add(other.totals)

    def forget(self, factor: float) -> None:
        self.totals = {name: factor * total for name, total in self.totals.items()}

    def state(self) -> State:
        return {"totals": dict(self.totals)} | ({} if self._recent is None else {"recent": self._recent})

    def restore(self, state: State) -> None:
        self.totals, self._recent = dict(state["totals"]), state.get("recent")

    @property
    def rows(self) -> float:
        """How many steps a typical meter has. A phase that is not connected has none, and does not count."""
        counts = self.totals["both"].diagonal() if self.totals else np.zeros(0)
        return float(np.median(counts[counts > 0])) if counts.any() else 0.0

    def _add(self, totals: dict[str, RealArray]) -> None:
        self.totals = self.totals | {
            name: self.totals[name] + total if name in self.totals else total for name, total in totals.items()
        }

    def _currents(self, rows: RealArray, volts: RealArray) -> tuple[RealArray, RealArray]:
        """Each load as a current, and its first column. Energy still lacks the rows an hour."""
        place = {name: number for number, name in enumerate(self.columns)}
        currents = np.empty((len(rows), len(self.loads)))
        for number, load in enumerate(self.loads):
            values = rows[:, [place[name] for name in load.columns]]
            if load.form == "register":
                # A register that is reset, or that rolls over, falls by most of its value.
                values = np.diff(values, axis=0, prepend=np.nan) * np.where(_was_reset(values), np.nan, 1)
            currents[:, number] = values @ load.weights / (1 if load.form == "current" else volts[:, load.meter])
        return currents, rows[:, [place[load.columns[0]] for load in self.loads]]


def _was_reset(register: RealArray) -> RealArray:
    before = np.roll(register, 1, axis=0)
    return np.asarray((before > 0) & ((register < before / 2) | np.roll(register < before / 2, 1, axis=0)))


def _steps(volts: RealArray, *, relative: bool) -> tuple[RealArray, RealArray]:
    """Each row's steps, and their median."""
    steps = np.diff(volts, axis=0, prepend=np.nan)
    if relative:
        steps /= volts - steps / 2
    # Sorting puts NaN last, and is several times as fast as `nanmedian`.
    ordered, rows, present = np.sort(steps, axis=1), np.arange(len(steps)), (~np.isnan(steps)).sum(axis=1)
    crowd = np.where(present > 0, (ordered[rows, (present - 1) // 2] + ordered[rows, present // 2]) / 2, 0)
    if relative:
        crowd[np.abs(crowd) > MAX_STEP] = 0
        steps[np.abs(steps - crowd[:, None]) > MAX_STEP] = np.nan
    return steps, crowd


def _slow(steps: RealArray) -> RealArray:
    """The mean of each `SLOW` rows less that of the `SLOW` before, which is a triangular sum of steps."""
    weights = 1 - np.abs(np.arange(1 - SLOW, SLOW)) / SLOW
    return np.asarray(sum(weight * np.roll(steps, back, axis=0) for back, weight in enumerate(weights)))


def _pair_sums(steps: RealArray, first: int) -> dict[str, RealArray]:
    now = steps[first:]
    apart, both = _squared_differences(now, now)
    late, late_both = _squared_differences(now, steps[first - 1 : -1])
    squares = np.nansum(now**2, axis=0)
    for one, other in zip(*np.nonzero(np.triu((apart < CANCELLATION * squares) & (both > 0), 1)), strict=True):
        apart[one, other] = apart[other, one] = np.nansum((now[:, one] - now[:, other]) ** 2)
    np.fill_diagonal(apart, 0)
    return {"squares": squares, "apart": apart, "both": both, "late": late, "late_both": late_both}


def _crowd_sums(steps: RealArray, crowd: RealArray, first: int) -> dict[str, RealArray]:
    steps = np.where(np.isnan(steps), 0, steps)
    early = [crowd[first:] @ steps[first - lag : -lag] for lag in range(MAX_LAG, 0, -1)]
    behind = [crowd[first - lag : len(crowd) - lag] @ steps[first:] for lag in range(MAX_LAG + 1)]
    return {"crowd": np.array([*early, *behind]), "crowd_squares": np.array([crowd[first:] @ crowd[first:]])}


def _squared_differences(one: RealArray, other: RealArray) -> tuple[RealArray, RealArray]:
    """Σ (one_i − other_j)² over the rows that have both, and the number of those rows."""
    own_squares = [np.einsum("ij,ij->j", steps, steps) for steps in (one, other)]
    if not np.isnan(own_squares).any():
        apart = np.add.outer(*own_squares) - 2 * (one.T @ other)
        return np.maximum(apart, 0), np.full(apart.shape, len(one), np.float32)
    (one, has_one), (other, has_other) = _filled(one), _filled(other)
    squares = _where_present(has_one, other**2) + _where_present(has_other, one**2).T
    return np.maximum(squares - 2 * (one.T @ other), 0), _where_present(has_one, has_other).astype(np.float32)


def _load_sums(
    centred: RealArray, crowd: RealArray, currents: RealArray, meters: list[int], first: int
) -> dict[str, RealArray]:
    (centred, has_voltage), (currents, has_current) = _filled(centred), _filled(currents)
    now, before = slice(first, None), slice(first - 1, -1)
    shifts = (before, now), (now, now), (now, before)
    return {
        "response": np.array([centred[one].T @ currents[other] for one, other in shifts]),
        "own_response": np.array(
            [_where_present(has_voltage[one], centred[one][:, meters] * currents[other]) for one, other in shifts]
        ),
        "crowd_response": np.array([crowd[one] @ currents[other] for one, other in shifts]),
        "exposure": _where_present(has_voltage[now], currents[now] ** 2),
        "loads": np.array([currents[now].T @ currents[rows] for rows in (now, before)]),
        "loads_both": _where_present(has_current[now], has_current[now]).astype(np.float32),
    }


def _filled(values: RealArray) -> tuple[RealArray, RealArray]:
    """The values with 0 where they are missing, and 1 where they are not."""
    present = ~np.isnan(values)
    return np.where(present, values, 0), present.astype(float)


def _where_present(present: RealArray, values: RealArray) -> RealArray:
    """``present.T @ values``, with work only for the rows in which some columns are present and others not."""
    whole = np.asarray(present.all(axis=1))
    partial = present.any(axis=1) & ~whole
    total = present[partial].T @ values[partial]
    total += values.sum(axis=0, where=whole[:, None])
    return np.asarray(total)
