"""Regresses the meters' voltages on their currents, which gives the resistance that each two have in common."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from topostream import Indices, Mask, RealArray
from topostream_plugins.resolvers.tree.clades import spanning_tree
from topostream_plugins.resolvers.tree.sums import MeterSums
from topostream_plugins.resolvers.tree.voltages import MIN_ROWS, Voltages, cross

ROWS_PER_LOAD = 4
"""With fewer rows than this for each load, the loads are regressed in groups of neighbours."""
MAX_FALLS = 0.02
"""Energy is a register if it falls in less than this share of the rows in which it changes."""
NET_REGISTER = 100.0
"""A net register falls in sunshine. It is known by values that are this many times its changes."""
MAX_COLLINEARITY = 0.9
"""Reactive power that is more correlated than this with the meter's own active power adds nothing but noise."""
RIDGE = 1e-3
"""The least eigenvalue of the loads' correlations, which pairs of different rows need not leave positive definite."""
MAX_INFLATION = 20.0
"""A load whose variance the others explain but for one part in this cannot be told from them."""
MIN_POWER_SHARE = 0.7
"""Power is used if it tells the resistance to their nearest neighbours for this share of the meters."""
TOLD = 2.0
"""A resistance is told if it is this many standard errors."""
MAX_REFITS = 3
NEAREST = 10
"""How many of a meter's neighbours show whether its load is of use, and its sign."""
CLEAR_RESPONSE = 8.0
"""In standard errors: a voltage's response to a load that shows at which row the load is stamped."""
SHIFTED_ERROR = 0.03
"""Sums across a shift of clocks are less exact. This share of the common resistance is added to their errors."""
MODEL_ERROR = 0.01
"""The share by which a linear model of a feeder is wrong, however many rows there are."""


@dataclass(frozen=True)
class Resistances:
    """For each meter i and each other j, the resistance from i up to the junction at which their paths join."""

    resistance: RealArray
    error: RealArray
    """Standard errors; infinite in the rows of meters whose load is not known, or hardly varies."""
    reactance: RealArray
    reactance_error: RealArray
    in_ohms: bool
    to_root: RealArray
    """Each meter's own slope: its resistance up to where the voltage is stiff."""
    totals: Mask
    """The meters whose load is the sum of others', as at a transformer."""
    backwards: Mask
    """The meters whose load had the wrong sign."""

    def tell_neighbours(self, voltages: Voltages) -> bool:
        """Whether the loads say enough to map the feeder by."""
        return bool(np.mean(_significance(self.resistance, self.error, voltages) > TOLD) >= MIN_POWER_SHARE)

    def reactance_of(self, parts: list[list[int]], beside: list[int]) -> tuple[float, float]:
        """The reactance of one edge, and its standard error, which is infinite if it is not known.

        ``parts`` are the groups of meters that part at the edge's far end, and ``beside`` those that part at its start.
        """
        values, errors = [], []
        for part in parts:
            upper, upper_error = self._surest(part, beside)
            others = [other for group in parts if group is not part for other in group]
            lower, lower_error = self._surest(part, others) if others else (0, 0)
            values.append(upper - lower)
            errors.append(np.hypot(upper_error, lower_error))
        weights = np.concatenate(errors) ** -2
        if not weights.any():
            return 0.0, np.inf
        return float(np.average(np.concatenate(values), weights=weights)), float(weights.max() ** -0.5)

    def _surest(self, meters: list[int], others: list[int]) -> tuple[RealArray, RealArray]:
        """For each of ``meters``, its best known reactance to one of ``others``, and the standard error."""
        best = np.array(others)[self.reactance_error[np.ix_(meters, others)].argmin(axis=1)]
        return self.reactance[meters, best], self.reactance_error[meters, best]

    def with_meter_from(self, other: "Resistances", meter: int) -> "Resistances":
        """These, with all that concerns ``meter`` taken from ``other``."""
        names, own = ("resistance", "error", "reactance", "reactance_error"), cross(len(self.error), meter)
        mixed: dict[str, Any] = {name: np.where(own, getattr(other, name), getattr(self, name)) for name in names}
        return replace(self, **mixed)

    def among(self, meters: Indices | Mask) -> "Resistances":
        """Those of some meters."""
        arrays = {name: values for name, values in vars(self).items() if isinstance(values, np.ndarray)}
        pairs: Any = np.ix_(meters, meters)
        chosen: dict[str, Any] = {
            name: values[pairs if values.ndim == 2 else meters] for name, values in arrays.items()
        }
        return replace(self, **chosen)


def resistances_from(sums: MeterSums, voltages: Voltages, rate: float | None, volts: RealArray) -> Resistances | None:
    """None where no load is known.

    ``rate`` is in rows a second, and turns energy into power. ``volts`` are those in one unit of each meter's
    voltage; NaN where that is not known.
    """
    if not len(chosen := _usable_loads(sums)):
        return None
    loads, count = [sums.loads[number] for number in chosen], len(voltages.level)
    meter, reactive = np.array([load.meter for load in loads]), np.array([load.reactive for load in loads])
    response, among_loads, known, rows = _moments(sums, voltages, chosen)
    # Voltage steps are shares of the level, and energy is for one interval.
    per_hour = [3600 * (rate or 1) if load.form in ("energy", "register") else 1 for load in loads]
    unit = np.nan_to_num(volts[meter], nan=1) ** [1 if load.form == "current" else 2 for load in loads]
    to_ohms = unit * (voltages.level[meter] if sums.relative else 1) / per_hour

    values, errors = np.zeros((2, count, count)), np.full((2, count, count), np.inf)
    to_root, totals = np.zeros((2, count)), np.zeros((2, count), dtype=bool)
    for group in _groups(meter, voltages.variogram, sums.rows):
        slopes, inflation = _regression(response[:, group], among_loads[np.ix_(group, group)])
        own, spread = meter[group], among_loads.diagonal()[group]
        unexplained = _unexplained(voltages, slopes @ response[:, group].T, own)
        free_rows = np.minimum(voltages.rows[own], rows[group, None]) * max(1 - len(group) / sums.rows, 0.1)
        error = np.sqrt(unexplained * (inflation.clip(0, 1e9) / spread)[:, None] / np.maximum(free_rows, 1))
        error[~known[:, group].T | (inflation > MAX_INFLATION)[:, None] | ~known[own, group][:, None]] = np.inf
        kind = reactive[group].astype(int)
        values[kind, own] = (slopes.T - slopes[own, np.arange(len(group))][:, None]) * to_ohms[group, None]
        totals[kind, own] = inflation > MAX_INFLATION
        errors[kind, own] = error * to_ohms[group, None]
        to_root[kind, own] = -slopes[own, np.arange(len(group))] * to_ohms[group]
    errors[:, np.arange(count), np.arange(count)] = np.inf

    backwards = _significance(values[0], errors[0], voltages) < -CLEAR_RESPONSE / 2
    values[0, backwards], to_root[0, backwards] = -values[0, backwards], -to_root[0, backwards]
    in_ohms = not np.isnan(volts).any() and all(
        load.has_unit and (rate or load.form in ("power", "current")) for load in loads
    )
    shifted = SHIFTED_ERROR * (voltages.lag[:, None] != voltages.lag) * (to_root[:, :, None] - values)
    errors = np.hypot(errors, np.hypot(MODEL_ERROR * values, shifted))
    return Resistances(values[0], errors[0], values[1], errors[1], in_ohms, to_root[0], totals[0], backwards)


def _significance(resistance: RealArray, error: RealArray, voltages: Voltages) -> RealArray:
    """Each meter's typical resistance to its neighbours, in standard errors."""
    nearest = np.argsort(voltages.distance, axis=1)[:, 1:NEAREST]
    return np.asarray(np.median(np.take_along_axis(resistance / error, nearest, axis=1), axis=1))


def _usable_loads(sums: MeterSums) -> Indices:
    """The loads that vary, with each energy in the form that its values show."""
    if not sums.loads:
        return np.array([], dtype=np.intp)
    products, (rises, falls, changes, values) = sums.totals["loads"][0], sums.totals["changes"]
    squares = products.diagonal()
    usable = (squares > 0) & (sums.totals["loads_both"].diagonal() >= MIN_ROWS)
    active: dict[int, int] = {}
    for number, load in enumerate(sums.loads):
        if load.form == "energy":
            steady = values[number] > NET_REGISTER**2 * changes[number]
            is_register = steady or falls[number] <= MAX_FALLS * rises[number]
            usable[number if is_register else number + 1] = False
        if usable[number] and not load.reactive:
            active[load.meter] = number
        elif usable[number]:
            own = active.get(load.meter, number)
            usable[number] = products[own, number] ** 2 < MAX_COLLINEARITY**2 * squares[own] * squares[number]
    return np.flatnonzero(usable)


def _moments(sums: MeterSums, voltages: Voltages, chosen: Indices) -> tuple[RealArray, RealArray, Mask, RealArray]:
    """The covariances of voltages with loads and among loads, which of the former are known, and each load's rows."""
    totals, pairs = sums.totals, np.ix_(chosen, chosen)
    both = np.maximum(totals["loads_both"][pairs], 1)
    same, late = totals["loads"][0][pairs] / both, totals["loads"][1][pairs] / both
    exposure, rows = totals["exposure"][:, chosen], both.diagonal()
    meter, loads = np.array([sums.loads[number].meter for number in chosen]), np.arange(len(chosen))
    # Scaled by the load's own variance in the rows of each pair, so that it matters little which days those are.
    scale = same.diagonal() / np.where(exposure > 0, exposure, np.inf)
    centred, own = totals["response"][:, :, chosen] * scale, totals["own_response"][:, :, chosen] * scale
    lag = _load_lags(centred / np.sqrt(same.diagonal() / rows), meter, voltages)
    # Only differences from the load's own meter count, and they are exact if both are taken over the same rows.
    centred += (own[:, meter, loads][:, None] - own) * (voltages.lag[:, None] == voltages.lag[meter])
    response = centred + (totals["crowd_response"][:, chosen] / rows)[:, None]
    shift, between = voltages.lag[:, None] - lag, lag[:, None] - lag
    known = (np.abs(shift) <= 1) & (exposure > 0)
    response = np.take_along_axis(response, (shift.clip(-1, 1) + 1)[None], axis=0)[0] * known
    return response, np.select([between == 0, between == 1, between == -1], [same, late, late.T]), known, rows


def _load_lags(responses: RealArray, meter: Indices, voltages: Voltages) -> Indices:
    """How many rows late each load is stamped: as its meter's voltage is, unless the data clearly say otherwise.

    Energy is often stamped at the end of its interval and voltage at the start, so all loads may be off together.
    """
    punctual = voltages.lag == 0
    spread = np.sqrt(np.median(voltages.filled, axis=1) / 2)[punctual, None]
    strength = np.abs(responses[:, punctual] / spread.clip(1e-300)).max(axis=1)
    best, clear = 1 - strength.argmax(axis=0), strength.max(axis=0) > CLEAR_RESPONSE
    offset = int(np.median((best - voltages.lag[meter])[clear])) if clear.any() else 0
    return np.where(clear, best, voltages.lag[meter] + offset)


def _groups(meter: Indices, variogram: RealArray, rows: float) -> Iterator[Indices]:
    """The loads in groups that the rows suffice for. Prim's order keeps neighbours together."""
    place = np.argsort(spanning_tree(variogram)[1])
    yield from np.array_split(np.argsort(place[meter], kind="stable"), np.ceil(ROWS_PER_LOAD * len(meter) / rows))


def _regression(response: RealArray, among_loads: RealArray) -> tuple[RealArray, RealArray]:
    """The slope of each voltage on each load, and by what factor the other loads inflate its variance.

    A meter at the transformer measures the sum of the others, and would blur them all. Such loads get no slope.
    """
    scale = np.sqrt(among_loads.diagonal())
    correlation, kept = among_loads / np.outer(scale, scale), np.ones(len(scale), dtype=bool)
    slopes, inflation = np.zeros_like(response), np.full(len(scale), np.inf)
    for _ in range(MAX_REFITS):
        values, vectors = linalg.eigh(correlation[np.ix_(kept, kept)], driver="evd")
        inverse = vectors / np.maximum(np.abs(values), RIDGE) @ vectors.T
        slopes[:], inflation[:] = 0, np.inf
        slopes[:, kept], inflation[kept] = response[:, kept] / scale[kept] @ inverse / scale[kept], inverse.diagonal()
        sums_of_others = kept & (inflation > max(MAX_INFLATION, inverse.diagonal().max() / 2))
        if not sums_of_others.any() or not (kept := kept & ~sums_of_others).any():
            break
    return slopes, inflation


def _unexplained(voltages: Voltages, explained: RealArray, meters: Indices) -> RealArray:
    """The variance of each difference from one of ``meters`` that acts as noise on its slopes."""
    variogram, rows = voltages.filled[meters], voltages.rows.diagonal()
    accounted = explained.diagonal()[meters, None] + explained.diagonal() - 2 * explained[meters]
    # The other loads are allowed for as they were in all rows, which is not quite as they were in this pair's.
    unshared = 1 - voltages.rows[meters] / rows.max()
    return np.asarray(np.maximum(variogram - accounted, 0.01 * variogram) + unshared * variogram)
