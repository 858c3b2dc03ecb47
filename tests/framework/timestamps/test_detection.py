"""A file and a stream must find the same time in the same table, however it is spread over columns."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from support.files import read, read_text, values
from topostream import Engine, InputError, Settings
from topostream.columns.roles import ColumnRoles, understand
from topostream.timestamps.ticks import TimeColumn

ROWS = 400
CHANNELS = dict(zip("ab", np.random.default_rng(0).normal(size=(2, ROWS)), strict=True))
K = np.arange(ROWS)


def every(step, start="2023-12-30"):
    return pd.date_range(start, periods=ROWS, freq=step)


def text(times, spelling="%Y-%m-%d"):
    return list(times.strftime(spelling))


HOURS, HALVES, TENS = every("h"), every("30min"), every("10min", "2023-12-31 20:00")
SECONDS = every("s", "2023-12-31 23:57:10")
FRAMES = pd.Timestamp("2023-05-13 09:00") + pd.to_timedelta(np.rint((K + 11) * 1e9 / 30))
SOC, FRAME = 1_683_968_400 + (K + 11) // 30, (K + 11) % 30
SPREAD = {
    "second and microseconds": ({"SOC": SOC, "FRACSEC": np.rint(FRAME * 1e6 / 30)}, FRAMES),
    "second and 24 bits": ({"SOC": SOC, "FRACSEC": np.rint(FRAME * 2**24 / 30)}, FRAMES),
    "with a quality byte": ({"SOC": SOC, "FRACSEC": np.rint(FRAME * 1e6 / 30) + 5 * 2**24}, FRAMES),
    "second and nanoseconds": ({"secs": SOC, "nsec": np.rint(FRAME * 1e9 / 30)}, FRAMES),
    "second and fraction": ({"time": text(FRAMES, "%Y-%m-%d %H:%M:%S"), "fraction": FRAME / 30}, FRAMES),
    "second and frame": ({"timestamp": SOC, "frame": FRAME + 1}, FRAMES),
    "second and an unknown word": ({"timestamp": SOC, "Bruchteil": np.rint(FRAME * 1e6 / 30)}, FRAMES),
    "date and period": ({"Date": text(HALVES), "Settlement Period": K % 48 + 1}, HALVES),
    "date and hour ending": ({"Date": text(HOURS), "Hour Ending": K % 24 + 1}, HOURS + pd.Timedelta("1h")),
    "date, hour and quarter": (
        {"Date": text(every("15min")), "Hour": K // 4 % 24, "Interval": K % 4 + 1},
        every("15min"),
    ),
    "date and an interval": (
        {"Date": text(HALVES), "Slot": [f"{t:%H:%M} - {t + pd.Timedelta('30min'):%H:%M}" for t in HALVES]},
        HALVES,
    ),
    "date and a closed interval": ({"Date": text(HOURS), "h": [f"{h:02}:00-{h + 1:02}:00" for h in HOURS.hour]}, HOURS),
    "date and digits": ({"date": text(SECONDS), "time": list(map(int, text(SECONDS, "%H%M%S")))}, SECONDS),
    "date and seconds of the day": ({"date": text(HOURS), "time": K % 24 * 3600}, HOURS),
    "calendar and period": ({"Year": HOURS.year, "Month": HOURS.month, "Day": HOURS.day, "Period": K % 24 + 1}, HOURS),
    "year and day": ({"year": every("D").year, "doy": every("D").day_of_year}, every("D")),
    "year and decimal day": ({"year": HOURS.year, "day": HOURS.day_of_year + HOURS.hour / 24}, HOURS),
    "year, day and hhmm": ({"Year": TENS.year, "DOY": TENS.day_of_year, "HHMM": 100 * TENS.hour + TENS.minute}, TENS),
    "buoy": ({"YY": TENS.year, "MM": TENS.month, "DD": TENS.day, "hh": TENS.hour, "mm": TENS.minute}, TENS),
    "hour and second": ({"hour": SECONDS.hour, "second": 60 * SECONDS.minute + SECONDS.second}, 86_230.0 + K),
    "hour, minute and second": ({"Hour": SECONDS.hour, "Min": SECONDS.minute, "Sec": SECONDS.second}, 86_230.0 + K),
    "time of day": ({"clock": text(SECONDS, "%H:%M:%S")}, 86_230.0 + K),
    "day first": ({"when": text(every("h", "2024-01-13"), "%d/%m/%Y %H:%M")}, every("h", "2024-01-13")),
    "day numbers": ({"date": 45_290 + K / 24}, HOURS),
}  # fmt: skip


def seconds(times):
    return np.asarray(times, "M8[ns]").astype(np.int64) / 1e9 if np.asarray(times).dtype.kind == "M" else times


@pytest.mark.parametrize("layout", SPREAD)
def test_a_table_and_a_stream_read_the_same_times(layout):
    columns, expected = SPREAD[layout]
    batch = pa.record_batch({name: np.asarray(column) for name, column in columns.items()} | CHANNELS)
    table, _ = read(batch)
    assert table.schema.names == ["time", "a", "b"]
    np.testing.assert_allclose(seconds(table["time"].to_numpy()), seconds(expected), rtol=0, atol=2e-6)

    roles = ColumnRoles.restored(json.loads(json.dumps(understand(batch, Settings()).state())))
    first = roles.time.ticks(batch[:200])
    ticks = np.concatenate([first, roles.time.ticks(batch[200:], first[-1])])
    assert roles.channels == ("a", "b")
    np.testing.assert_allclose(ticks / roles.time.ticks_per_second, seconds(expected), rtol=0, atol=2e-6)


def test_a_guessed_part_is_noted_and_can_be_named_or_left_out():
    table = {"SOC": SOC, "x": FRAME * 7, **CHANNELS}
    assert "counts of 1 us. If that is wrong, give --time-column" in read(table | {"x": np.rint(FRAME * 1e6 / 30)})[1]
    for chosen in (["SOC", "x"], "SOC,x"):
        np.testing.assert_allclose(
            seconds(read(table, time_column=chosen)[0]["time"].to_numpy()), seconds(FRAMES), rtol=0, atol=2e-6
        )
    assert (
        read(SPREAD["second and microseconds"][0] | CHANNELS, time_column="SOC", sensor_column="none")[0].num_columns
        == 4
    )
    with pytest.raises(InputError, match="The values of a do not fit"):
        read(table, time_column=["SOC", "a"])


@pytest.mark.parametrize("name", ["period", "Viertelstunde"])
def test_the_length_of_a_period_is_found_past_the_first_rows(name):
    meters, periods = np.tile(np.arange(30), 192).astype(str), np.repeat(np.arange(192), 30)
    days = np.datetime64("2024-01-01") + periods // 96
    columns = {"date": days, name: periods % 96 + 1, "meter": np.char.add("m", meters), "kWh": np.sin(periods)}
    table, _ = read(pa.table(columns).to_batches(500))
    assert table.shape == (192, 31)
    assert set(np.diff(seconds(table["time"].to_numpy()))) == {900}


def test_hours_that_repeat_a_full_stamp_are_not_added_to_it():
    table, notes = read({"time": HALVES, "year": HALVES.year, "month": HALVES.month, "hour": HALVES.hour} | CHANNELS)
    np.testing.assert_array_equal(table["time"], HALVES)
    assert "another time: year, month, hour" in notes


def test_a_stream_takes_the_order_of_its_dates_from_the_settings():
    batch = pa.record_batch({"when": text(every("min", "2024-02-01"), "%d/%m/%Y %H:%M")} | CHANNELS)
    for dates, start in (("day-first", "2024-02-01T00:00:00"), ("month-first", "2024-01-02T00:00:00")):
        engine = Engine(dates=dates)
        engine.update(batch)
        assert (engine.quality()["start"], engine.rate) == (start, 1 / 60)
    with pytest.raises(InputError, match="ambiguous"):
        Engine().update(batch)


def test_a_stream_takes_its_time_column_from_the_settings():
    batch = pa.record_batch({"t": K / 10, **CHANNELS, "clock": K / 50})
    for chosen, rate in (((), 10), ("clock", 50), ("none", None)):
        engine = Engine(time_column=chosen)
        engine.update(batch)
        assert engine.rate == rate


def test_a_column_stored_by_an_earlier_version_is_read_as_before():
    stored = {
        "name": "at",
        "ticks_per_second": 10**9,
        "absolute": True,
        "seconds_per_unit": None,
        "zone": "UTC",
        "zero": 0,
    }
    assert TimeColumn.restored(stored).read(pa.array(["1970-01-01T01:00:01+01:00"])).tolist() == [10**9]


@pytest.mark.parametrize("name", ["gauge", "T", ""])
@pytest.mark.parametrize("rise", [np.repeat(np.arange(10), 8), np.arange(80)], ids=["in steps", "evenly"])
def test_a_gauge_that_rises_at_first_is_no_clock(name, rise):
    gauge = np.concatenate([12 + rise / 4, 20 + np.random.default_rng(1).normal(size=ROWS - 80).round(2)])
    table, _ = read({name: gauge} | CHANNELS)
    engine = Engine()
    engine.update(table.combine_chunks().to_batches()[0])
    assert (len(engine.channels), engine.samples) == (3, ROWS)


def test_a_battery_that_charges_evenly_is_no_clock():
    assert read({"a": CHANNELS["a"], "SOC": 20 + K / 20})[0].schema.names == ["a", "SOC"]


def test_a_measurement_that_is_called_time_is_asked_about():
    table = {"elapsed": 5 + CHANNELS["a"][::-1]} | CHANNELS
    with pytest.raises(InputError, match=r"like a measurement\. Give --time-column none"):
        read(table)
    assert read(table, time_column="none")[0].schema.names == ["elapsed", "a", "b"]


def test_sensors_that_are_stacked_without_a_label_are_refused_and_not_dropped():
    stacked = {"time": np.tile(HOURS, 2), "level": np.concatenate([CHANNELS["a"], CHANNELS["b"]])}
    with pytest.raises(InputError, match=r"399 of the 800 rows .* --sensor-column"):
        read(stacked)
    assert len(read(stacked | {"level": np.tile(CHANNELS["a"], 2)})[0]) == 800


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("Time,a,Time,b", [0, 1, 2, 3]),
        ("a,,b,", [0, 1, 2, 3]),
        ("a,t1,b,t2", [1, 0, 3, 2]),
        ("a time,b time,a,b", [0, 2, 1, 3]),
    ],
)
def test_each_channel_may_have_a_time_column_of_its_own(tmp_path, header, order):
    late = np.r_[20:100, 110:ROWS]
    columns = [SECONDS, CHANNELS["a"], SECONDS[late] + pd.Timedelta("40ms"), CHANNELS["b"][late]]
    frame = pd.DataFrame({k: pd.Series(columns[k]) for k in order})
    table, notes = read_text(tmp_path, header + "\n" + frame.to_csv(index=False, header=False))
    assert table.schema.names == ["time", "a", "b"]
    np.testing.assert_array_equal(values(table).T, [CHANNELS["a"], np.where(np.isin(K, late), CHANNELS["b"], np.nan)])
    assert "time columns of their own" in notes
