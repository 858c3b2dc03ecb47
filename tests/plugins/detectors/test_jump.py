from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from support.switching import RATE, branch, closes, opens, recorded, shunt, simulated, stops, tap, write_model
from topostream import Settings
from topostream.live.engine import LiveEngine
from topostream.live.lookout import Lookout
from topostream.network_files import read_network
from topostream.recordings import open_recording

AT = 4.02
"""The second of the first event, which lies inside frame `FRAME`."""
FRAME = 120
FEW = (2, 4, 6, 8, 12)
SCENES = {
    "trip": [(AT, opens(branch(5, 7)))],
    "one end": [(AT, opens(branch(5, 7), ends=(0,)))],
    "series": [(AT, opens(branch(4, 11)))],
    "reclosing": [(AT, opens(branch(4, 6))), (AT + 0.5, closes(branch(4, 6)))],
    "closing": [(0, opens(branch(5, 7))), (AT, closes(branch(5, 7)))],
    "circuits": [(AT, opens(branch(6, 8))), (AT + 1, opens(branch(6, 8) + 1))],
    "succession": [(AT, opens(branch(5, 7))), (AT + 0.2, opens(branch(4, 6)))],
    "together": [(AT, opens(branch(5, 7))), (AT, opens(branch(4, 6)))],
    "fault and trip": [(AT, shunt(7, -15j)), (AT + 0.08, shunt(7, 0)), (AT + 0.08, opens(branch(7, 8)))],
    "load step": [(AT, shunt(6, 0.8 - 0.2j))],
    "load lost": [(AT, shunt(10, -0.7 + 0.175j))],
    "capacitor": [(AT, shunt(8, 0.4j))],
    "generator trip": [(AT, stops(3))],
    "tap change": [(AT, tap(branch(10, 5), 1.0125))],
    "short circuit": [(AT, shunt(5, -40j)), (AT + 0.1, shunt(5, 0))],
    "slow clearing": [(AT, shunt(8, -8j)), (AT + 0.35, shunt(8, 0))],
    "distant short circuit": [(AT, shunt(9, 0.3 - 0.6j)), (AT + 0.15, shunt(9, 0))],
    "calm": [],
}
VIEWS = {
    "currents": {"currents": True},
    "voltages": {},
    "few": {"metered": FEW},
}


@cache
def phasors(scene):
    return simulated(SCENES[scene])


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return read_network(write_model(tmp_path_factory.mktemp("model") / "grid.m"))


def alerts_of(table, model=None, batch_rows=None, **options):
    engine = LiveEngine(Settings(resolver="real", options={"jump": options}))
    lookout = Lookout(engine, model)
    for batch in table.to_batches(batch_rows):
        engine.update(batch)
    assert not [warning for warning in lookout.warnings if "failed" in warning]
    return list(lookout.alerts)


def seen(scene, view, model):
    return alerts_of(recorded(phasors(scene), **VIEWS[view]), model if view == "few" else None)


def ends(pair):
    return {int(node.split(".")[0].removeprefix("bus")) for node in pair}


def named(alerts):
    """Each change as + or − and its line's buses."""
    changes = (change for alert in alerts for change in alert.changes)
    return [("+" if c.kind == "edge_added" else "-", *sorted(ends((c.source, c.target)))) for c in changes]


def kinds(alerts):
    return [event.kind for alert in alerts for event in alert.events]


def edited(table, rows, change, only=""):
    """The table with ``change`` applied to some rows of the columns whose names hold ``only``."""
    for k, column in enumerate(table.schema):
        if k and only in column.name:
            values = table[k].to_numpy().copy()
            values[rows] = change(values[rows])
            table = table.set_column(k, column, pa.array(values))
    return table


def without(table, rows):
    return table.take(np.delete(np.arange(table.num_rows), rows))


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize(
    ("scene", "expected"),
    [
        ("trip", [("-", 5, 7)]),
        ("one end", [("-", 5, 7)]),
        ("reclosing", [("-", 4, 6), ("+", 4, 6)]),
        ("succession", [("-", 5, 7), ("-", 4, 6)]),
    ],
)
def test_switched_lines_are_named_in_time(scene, expected, view, model):
    alerts = seen(scene, view, model)
    assert named(alerts) == expected
    first = alerts[0].changes[0]
    assert (first.sample, first.time) == (FRAME, "2026-01-01T00:00:04+00:00")
    assert ("current" in first.evidence.split(".")[0]) == (view == "currents")
    assert alerts[0].samples <= FRAME + RATE * (0.35 if view == "currents" else 0.7)


@pytest.mark.parametrize("view", VIEWS)
def test_a_line_that_was_open_from_the_start_is_seen_to_close(view, tmp_path):
    model = read_network(write_model(tmp_path / "grid.m", out_of_service=[branch(5, 7)]))
    assert named(seen("closing", view, model)) == [("+", 5, 7)]


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize(
    ("scene", "kind"),
    [
        ("load step", "power_step"),
        ("load lost", None),
        ("capacitor", None),
        ("generator trip", None),
        ("tap change", None),
        ("short circuit", "short_circuit"),
        ("slow clearing", "short_circuit"),
        ("distant short circuit", None),
    ],
)
def test_a_disturbance_is_no_change(scene, kind, view, model):
    alerts = seen(scene, view, model)
    assert named(alerts) == []
    assert kind is None or kinds(alerts) == [kind]


def test_the_model_tells_a_tap_change(model):
    assert kinds(alerts_of(recorded(phasors("tap change")), model)) == ["tap_change"]


@pytest.mark.parametrize("view", VIEWS)
def test_a_line_that_opens_to_clear_a_short_circuit_is_named(view, model):
    alerts = seen("fault and trip", view, model)
    assert (named(alerts), kinds(alerts)) == ([("-", 7, 8)], ["short_circuit"])


def test_the_model_tells_the_line_from_what_a_close_short_circuit_did_to_the_machines(model):
    events = [(AT, shunt(4, -25j)), (AT + 0.15, shunt(4, 0)), (AT + 0.15, opens(branch(4, 6)))]
    assert named(alerts_of(recorded(simulated(events, 5.5), metered=FEW), model)) == [("-", 4, 6)]


def test_currents_tell_two_lines_that_open_together():
    assert sorted(named(seen("together", "currents", None))) == [("-", 4, 6), ("-", 5, 7)]


def test_the_line_in_series_loses_its_flow_but_stays():
    assert named(seen("series", "currents", None)) == [("-", 4, 11)]


def test_lines_in_series_that_the_pmus_cannot_tell_apart_are_candidates(model):
    ((change,),) = [alert.changes for alert in seen("series", "few", model)]
    assert sorted(map(sorted, map(ends, change.candidates))) == [[4, 11], [11, 12]]
    assert change.candidates[0] == (change.source, change.target)
    assert "bus11" in change.candidates[0]


@pytest.mark.parametrize("currents", [False, True])
def test_parallel_circuits_are_counted_down(model, currents):
    alerts = alerts_of(recorded(phasors("circuits"), currents=currents), model)
    assert named(alerts) == [("-", 6, 8)] * 2
    assert [change.circuits_left for alert in alerts for change in alert.changes] == [1, 0]


def test_one_lost_current_and_the_model_name_a_line_to_a_bus_without_a_pmu(model):
    alerts = alerts_of(recorded(phasors("trip"), currents=True, metered=(5, 9, 12)), model)
    assert [(c.source, c.target) for alert in alerts for c in alert.changes] == [("bus5.V.angle", "bus7")]


def test_without_a_model_a_line_to_a_bus_without_a_pmu_is_not_pinned_on_another():
    alerts = alerts_of(recorded(phasors("trip"), currents=True, metered=(4, 5, 8, 9)))
    assert (named(alerts), kinds(alerts)) == ([], ["current_lost"])


def test_where_buses_are_said_to_lack_pmus_the_voltages_alone_name_no_line():
    table = recorded(phasors("trip"), metered=FEW)
    assert named(alerts_of(table))
    alerts = alerts_of(table, all_metered=False)
    assert (named(alerts), kinds(alerts)) == ([], ["unplaced_switching"])


BAD_DATA = {
    "clock jump": (lambda t: edited(t, np.s_[FRAME:], lambda angles: angles + 3, "bus6.V.angle"), ["clock_jump"]),
    "all clocks": (lambda t: edited(t, np.s_[FRAME:], lambda angles: angles - 21.6, "angle"), ["common_jump"]),
    "dropped frames": (lambda t: without(t, [FRAME, FRAME + 20, FRAME + 21, FRAME + 22]), []),
    "gap": (lambda t: without(t, np.arange(FRAME, FRAME + 40)), []),
    "missing values": (lambda t: edited(t, np.s_[FRAME : FRAME + 30], lambda v: v * np.nan, "bus6."), []),
    "zeros": (lambda t: edited(t, np.s_[FRAME:], np.zeros_like, "bus6."), []),
    "spike": (lambda t: edited(t, FRAME, lambda v: v * 1e30, "bus6."), []),
    "repeated frame": (lambda t: edited(t, np.s_[FRAME : FRAME + 2], lambda v: v[:1], "bus6."), []),
}


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("damage", BAD_DATA)
def test_bad_data_are_no_change(damage, view, model):
    spoil, expected = BAD_DATA[damage]
    alerts = alerts_of(spoil(recorded(phasors("calm"), **VIEWS[view])), model if view == "few" else None)
    assert (named(alerts), kinds(alerts)) == ([], expected)


def test_a_failed_current_transformer_is_no_change():
    table = edited(recorded(phasors("calm"), currents=True), np.s_[FRAME:], np.zeros_like, "bus6.I1.magnitude")
    alerts = alerts_of(table)
    assert (named(alerts), kinds(alerts)) == ([], ["current_lost"])


@pytest.mark.parametrize("view", VIEWS)
def test_a_trip_is_named_although_its_own_frames_are_lost(view, model):
    table = without(recorded(phasors("trip"), **VIEWS[view]), [FRAME, FRAME + 1])
    assert named(alerts_of(table, model if view == "few" else None)) == [("-", 5, 7)]


def test_currents_show_a_line_that_opened_during_a_gap():
    table = without(recorded(phasors("trip"), currents=True), np.arange(FRAME - 20, FRAME + 40))
    assert named(alerts_of(table)) == [("-", 5, 7)]


def test_a_reversed_current_transformer_does_not_hide_a_trip():
    table = edited(recorded(phasors("trip"), currents=True), np.s_[:], lambda angles: angles + 180, "bus7.I2.angle")
    assert named(alerts_of(table)) == [("-", 5, 7)]


@pytest.mark.parametrize("batch_rows", [1, 7])
def test_batches_leave_no_trace(batch_rows):
    table = without(recorded(phasors("succession")), [FRAME + 1, 150])
    assert alerts_of(table, batch_rows=batch_rows) == alerts_of(table) != []


@pytest.mark.parametrize(("view", "expected"), [("currents", [("-", 5, 7)]), ("voltages", [])])
def test_at_ten_frames_a_second_only_currents_are_read(view, expected):
    table = recorded(simulated([(8.02, opens(branch(5, 7)))], seconds=10), **VIEWS[view])
    assert named(alerts_of(table.take(np.arange(0, table.num_rows, 3)))) == expected


def test_the_trip_of_the_ieee_39_bus_grid_and_nothing_else(datasets):
    (alert,) = alerts_of(pq.read_table(datasets / "grid" / "ieee39-trip.parquet").slice(14_000, 6000))
    assert (named([alert]), alert.changes[0].sample) == ([("-", 3, 4)], 4001)
    assert alert.samples < 4030


def test_a_measured_forced_oscillation_is_no_change(datasets):
    recording = open_recording([str(datasets / "iso-new-england" / "export.csv.gz")], Settings())
    assert named(alerts_of(pa.Table.from_batches(list(recording)))) == []
