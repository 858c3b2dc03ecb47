"""Meters as utilities have them."""

import numpy as np
import pytest

from support.feeders import ROWS, f1, groups, mapped, street, voltages, wrongly_sure

EITHER = pytest.mark.parametrize("chosen", [voltages, dict], ids=["voltages", "power"])


def changed(columns, meter, change):
    return {name: change(values) if name.startswith(f"{meter}.") else values for name, values in columns.items()}


def warned(found, *words):
    return any(all(word in warning for word in words) for warning in found.warnings)


@EITHER
def test_missing_days_cost_little_though_no_row_is_complete(chosen):
    columns, truth = street()
    day = np.arange(ROWS) // 96
    for number in range(14):
        columns = changed(columns, f"meter{number + 1}", lambda x, k=number: np.where(day % 14 == k, np.nan, x))
    found = mapped(chosen(columns))
    assert f1(found, truth) > 0.85
    assert (wrongly_sure(found, truth), groups(found)) == (0, groups(truth))


@EITHER
def test_clocks_one_interval_off_are_named_and_put_right(chosen):
    columns, truth = street()
    columns = changed(changed(columns, "meter3", lambda x: np.roll(x, 1)), "meter8", lambda x: np.roll(x, -1))
    found = mapped(chosen(columns))
    assert found.method["clocks"] == {"meter3.voltage": 1, "meter8.voltage": -1}
    assert warned(found, "meter3", "15 min", "ahead")
    assert f1(found, truth) == 1


def test_a_clock_an_hour_off_is_named_and_left_out():
    found = mapped(changed(voltages(street()[0]), "meter3", lambda x: np.roll(x, 4)))
    assert warned(found, "meter3", "60 min", "left out")
    assert not found.neighbours("meter3.voltage")


@EITHER
def test_clocks_a_minute_or_two_off_are_allowed_for(chosen):
    columns, truth = street()
    for number, share in enumerate(np.random.default_rng(0).uniform(0, 0.12, 14), 1):
        columns = changed(columns, f"meter{number}", lambda x, s=share: (1 - s) * x + s * np.roll(x, 1))
    assert f1(mapped(chosen(columns)), truth) > 0.85


@EITHER
def test_a_noisy_meter_is_named_and_harms_no_other(chosen):
    columns, truth = street()
    noisy = columns["meter5.voltage"] + np.random.default_rng(0).normal(0, 1.5, ROWS)
    found = mapped(chosen(columns | {"meter5.voltage": noisy}))
    assert warned(found, "meter5", "noise")
    assert f1(found, truth) > 0.85
    assert not wrongly_sure(found, truth)


@pytest.mark.parametrize(("chosen", "least"), [(voltages, 0.6), (dict, 0.95)], ids=["voltages", "power"])
def test_rounding_to_a_volt_blurs_but_does_not_mislead(chosen, least):
    columns, truth = street(rows=5760)
    found = mapped(chosen({name: values.round() for name, values in columns.items()}))
    assert f1(found, truth) > least
    assert not wrongly_sure(found, truth)


def test_outages_spikes_and_other_nominal_voltages_change_nothing():
    columns, truth = street()
    columns = {name: values.copy() for name, values in voltages(columns).items()}
    columns["meter1.voltage"][300:340], columns["meter2.voltage"][[500, 900]] = 0, [6553.5, 110]
    columns["meter3.voltage"] /= 2
    assert f1(mapped(columns), truth) == 1


def test_dead_strange_and_copied_meters_leave_the_rest_alone():
    columns, _ = street()
    extra = {
        "stuck.voltage": np.full(ROWS, 230.0),
        "new.voltage": np.where(np.arange(ROWS) > ROWS - 20, columns["meter1.voltage"], np.nan),
        "elsewhere.voltage": np.random.default_rng(0).normal(230, 1, ROWS),
        "copy.voltage": columns["meter2.voltage"],
    }
    found = mapped(voltages(columns) | extra)
    assert warned(found, "Left out", "stuck", "new")
    assert warned(found, "share nothing", "elsewhere")
    assert sum(not found.neighbours(node.id) for node in found.nodes) == 3
    (pole,) = found.neighbours("copy.voltage")
    assert "meter2.voltage" in {pole, *found.neighbours(pole)}


def test_power_with_the_wrong_sign_is_turned_round():
    columns, truth = street()
    found = mapped(columns | {"meter4.power": -columns["meter4.power"]})
    assert warned(found, "wrong sign", "meter4")
    assert f1(found, truth) == 1


def test_power_that_belongs_to_other_days_is_set_aside():
    columns, truth = street()
    found = mapped({name: np.roll(values, 500 * name.endswith("power")) for name, values in columns.items()})
    assert warned(found, "voltages alone")
    assert f1(found, truth) == 1
