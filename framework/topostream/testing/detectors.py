"""Checks for detectors, on a simulated grid of PMUs with currents in which a line opens."""

import copy
from collections.abc import Iterable
from functools import cache
from itertools import pairwise
from unittest import SkipTest

import numpy as np

from topostream.core.arrays import RealArray
from topostream.core.sites import Channel, Site
from topostream.engine.engine import Engine
from topostream.plugin_api.detector import Alert, Detector, Watch, WatchedGrid
from topostream.simulate import PhasorSimulation, phasors
from topostream.testing.check import as_json, require

TRIP_ROW, ROWS = 300, 450


def stays_calm_while_nothing_changes(detector: Detector) -> None:
    """It reports no change of an unchanged grid."""
    watch, rows = _started(detector)
    require(not _changed(_fed(watch, rows, [0, TRIP_ROW])), "It reported a change before the line opened.")


def names_no_other_line(detector: Detector) -> None:
    """A change that it reports is the line that opened, by the ids of its sites, or has that among three candidates."""
    watch, rows = _started(detector)
    trip = _simulation().trip
    assert trip is not None
    changes = [change for alert in _fed(watch, rows, [0, ROWS]) for change in alert.changes]
    require(len(changes) <= 1, f"It reported {len(changes)} changes for one line.")
    for change in changes:
        lines = change.candidates or [(change.source, change.target)]
        require(len(lines) <= 3, f"It gave {len(lines)} candidates.")
        named = change.kind == "edge_removed" and any({*line} == {trip.source, trip.target} for line in lines)
        require(named, f"It reported {change.kind} for {lines}, but {trip.source} and {trip.target} were parted.")


def counts_rows_from_the_start_of_the_stream(detector: Detector) -> None:
    """An alert's samples lie within the batch in hand, and each change's sample is before them and near the event."""
    watch, rows = _started(detector)
    for first, end in pairwise(range(0, ROWS + 1, 25)):
        for alert in _fed(watch, rows, [first, end]):
            require(first < alert.samples <= end, f"Rows {first} to {end} gave an alert at {alert.samples} samples.")
            for sample in (change.sample for change in alert.changes if change.sample is not None):
                require(TRIP_ROW - 5 <= sample < alert.samples, f"A change at row {TRIP_ROW} has the sample {sample}.")


def ignores_batch_sizes(detector: Detector) -> None:
    """The same rows give the same alerts, however they are cut into batches."""
    (whole, rows), (by_row, _) = _started(detector), _started(detector)
    expected, found = _outline(_fed(whole, rows, [0, ROWS])), _outline(_fed(by_row, rows, range(ROWS + 1)))
    require(found == expected, f"One batch gives {expected}, and single rows give {found}.")


def takes_missing_values_for_no_change(detector: Detector) -> None:
    """Missing values and lost frames are no change, and the rows that it is given stay as they were."""
    watch, rows = _started(detector)
    rows, missing = np.delete(rows[:TRIP_ROW], [200, 201], axis=0), np.zeros(TRIP_ROW - 2, np.intp)
    rows[150], rows[230:260, ::2], missing[200] = np.nan, np.nan, 2
    given = rows.copy()
    require(not _changed(watch.update(given, 0, missing)), "It took missing values for a change.")
    require(np.array_equal(given, rows, equal_nan=True), "It altered the rows, which the engine still needs.")


def continues_from_its_state(detector: Detector) -> None:
    """A restored watch continues as the original does, and neither alters the saved state."""
    for cut in TRIP_ROW, TRIP_ROW + 1, TRIP_ROW + 10, TRIP_ROW + 60:
        (original, rows), (restored, _) = _started(detector), _started(detector)
        _fed(original, rows, [0, cut])
        saved = copy.deepcopy(state := original.state())
        expected = _outline(_fed(original, rows, [cut, ROWS]))
        restored.restore(state)
        found = _outline(_fed(restored, rows, [cut, ROWS]))
        require(as_json(state) == as_json(saved), "Later updates changed the saved state.")
        require(found == expected, f"Restored at row {cut}, it gives {found} in place of {expected}.")


def has_fixed_memory(detector: Detector) -> None:
    """The state is numeric arrays and JSON values, and does not grow with the rows taken."""
    watch, rows = _started(detector)
    # Forwards and then backwards, so that the rows join without a step.
    calm, sizes = np.tile(np.vstack([rows[:TRIP_ROW], rows[TRIP_ROW - 1 :: -1]]), (8, 1)), []
    for bounds in [0, len(calm) // 4], [len(calm) // 4, len(calm)]:
        _fed(watch, calm, bounds)
        sizes.append(as_json(watch.state()).count(","))
    require(sizes[1] <= 1.5 * sizes[0] + 10, f"The state grew from {sizes[0]:,} values to {sizes[1]:,}.")


def takes_sites_without_phasors(detector: Detector) -> None:
    """For plain columns it returns None, or a watch of some of those columns."""
    names = ("a", "b", "c")
    if watch := detector.start(WatchedGrid(tuple(Site(name, name, (Channel(name),)) for name in names))):
        require(watch.columns and set(watch.columns) <= set(names), f"It asks for the columns {watch.columns}.")
        _fed(watch, np.random.default_rng(0).standard_normal((ROWS, len(watch.columns))), [0, ROWS])


@cache
def _simulation() -> PhasorSimulation:
    return phasors(8).with_trip(TRIP_ROW)


@cache
def _stream() -> tuple[WatchedGrid, dict[str, RealArray]]:
    table, engine = _simulation().table(ROWS), Engine()
    for batch in table.to_batches():
        engine.update(batch)
    names = [channel.name for site in engine.sites for channel in site.channels]
    return WatchedGrid(engine.sites, engine.rate), {name: table[name].to_numpy().astype(float) for name in names}


def _started(detector: Detector) -> tuple[Watch, RealArray]:
    grid, columns = _stream()
    if (watch := detector.start(grid)) is None:
        raise SkipTest("It does not watch PMUs with currents and no model.")
    require(set(watch.columns) <= set(columns), f"No site has the columns {set(watch.columns) - set(columns)}.")
    return watch, np.column_stack([columns[name] for name in watch.columns])


def _fed(watch: Watch, rows: RealArray, bounds: Iterable[int]) -> list[Alert]:
    batches = ((rows[first:end].copy(), first, np.zeros(end - first, np.intp)) for first, end in pairwise(bounds))
    return [alert for batch in batches for alert in watch.update(*batch)]


def _changed(alerts: Iterable[Alert]) -> bool:
    return any(alert.changes for alert in alerts)


def _outline(alerts: list[Alert]) -> list[tuple[object, ...]]:
    """The changes without their sentences, whose figures may differ by rounding."""
    return [(alert.samples, c.kind, c.source, c.target, c.sample) for alert in alerts for c in alert.changes]


CHECKS = (
    stays_calm_while_nothing_changes,
    names_no_other_line,
    counts_rows_from_the_start_of_the_stream,
    ignores_batch_sizes,
    takes_missing_values_for_no_change,
    continues_from_its_state,
    has_fixed_memory,
    takes_sites_without_phasors,
)
