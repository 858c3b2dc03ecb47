from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pytest

from support.files import NAMES, TIMES, VALUES, assert_clean, clean_table, read, read_text, rows, text, times, values
from topostream import Engine, InputError

EPOCHS = [int(time.replace(tzinfo=UTC).timestamp()) for time in TIMES]
CHANNELS = dict(zip(NAMES, VALUES.T, strict=True))


def with_times(stamps):
    return pa.table({"time": stamps, "row": np.sin(np.arange(len(stamps)))})


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%d %H:%M:%S,000 UTC", "%Y/%m/%d %H:%M", "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y %H:%M:%S", "%d-%m-%y %H:%M", "%d %b %Y %H:%M",
        "%d-%b-%Y %H:%M:%S", "%A, %B %d, %Y %I:%M %p", "%a, %d %b %Y %H:%M:%S GMT", "%Y年%m月%d日 %H:%M",
    ],
)  # fmt: skip
def test_spellings_read_alike_in_text_files_and_tables(tmp_path, spelling):
    assert_clean(read_text(tmp_path, text(rows(stamp=lambda time: f'"{time:{spelling}}"')))[0])
    assert_clean(read({"time": [f"{time:{spelling}}" for time in TIMES]} | CHANNELS)[0])


@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M:%S%z", "%d.%m.%Y %H:%M %z"])
def test_offsets_give_utc(spelling):
    local = [f"{time.replace(tzinfo=UTC).astimezone(ZoneInfo('America/St_Johns')):{spelling}}" for time in TIMES]
    table, _ = read({"when": local} | CHANNELS)
    assert_clean(table)
    assert table["time"].type == pa.timestamp("ns", "UTC")


def test_ambiguous_dates_are_asked_about():
    table = with_times([f"01/02/2024 10:{minute:02}" for minute in range(60)])
    with pytest.raises(InputError, match=r"01/02/2024 10:00.*--dates day-first or --dates month-first"):
        read(table)
    assert times(read(table, dates="day-first")[0])[0] == datetime(2024, 2, 1, 10)
    assert times(read(table, dates="month-first")[0])[0] == datetime(2024, 1, 2, 10)


def test_a_late_date_settles_the_order_and_a_wrong_flag_is_refused():
    stamps = [datetime(2024, 2, 1) + timedelta(minutes=5 * k) for k in range(3600)]
    batches = with_times([f"{stamp:%m/%d/%Y %H:%M}" for stamp in stamps]).to_batches(100)
    assert times(read(batches)[0]) == stamps
    with pytest.raises(InputError, match=r"02/13/2024 00:00.* not day-first"):
        read(batches, dates="day-first")


@pytest.mark.parametrize(
    "columns",
    [
        {"Date": [f"{t:%d/%m/%Y}" for t in TIMES], "Time": [f"{t:%H:%M:%S}" for t in TIMES]},
        {"Uhrzeit": [t.time() for t in TIMES], "Tag": [t.date() for t in TIMES]},
        {"date": [int(f"{t:%Y%m%d}") for t in TIMES], "time": [f"{t:%I:%M %p}" for t in TIMES]},
        {"date": [t.date() for t in TIMES], "hour": [t.hour for t in TIMES], "minute": [t.minute for t in TIMES]},
        {part.title(): [getattr(t, part) for t in TIMES] for part in ("year", "month", "day", "hour", "minute")},
        {"time": [(t - datetime(1899, 12, 30)) / timedelta(days=1) for t in TIMES]},
        {"exported": [datetime(2025, 1, 1)] * len(TIMES), "measured": TIMES, "epoch": EPOCHS},
    ],
    ids=["text", "typed", "compact", "date and hour", "calendar", "spreadsheet days", "several"],
)
def test_time_may_be_spread_over_columns(columns):
    assert_clean(read(columns | CHANNELS)[0])


HOURS = [datetime(2024, 1, 20) + timedelta(hours=k) for k in range(len(VALUES))]


@pytest.mark.parametrize(
    "columns",
    [
        {"MESS_DATUM": [int(f"{t:%Y%m%d%H}") for t in HOURS]},
        {"period": [f"{t:%Y-%m-%dT%H}" for t in HOURS]},
        {"when": [f"{t:%m/%d/%Y %I %p}" for t in HOURS]},
        {"YYYYMMDD": [int(f"{t:%Y%m%d}") for t in HOURS], "HH": [t.hour for t in HOURS]},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_hours_need_no_minutes(columns):
    table, _ = read(columns | CHANNELS)
    assert (table.schema.names[1:], times(table)) == (NAMES, HOURS)


@pytest.mark.parametrize("initials", ["hms", "YMDHMS", "dhms"])
def test_parts_side_by_side_may_go_by_their_initials(tmp_path, initials):
    stamps = [datetime(2024, 1, 20, 9, 58) + timedelta(seconds=k) for k in range(len(VALUES))]
    lines = [[*stamp.timetuple()[6 - len(initials) : 6], *row] for stamp, row in zip(stamps, VALUES, strict=True)]
    table, _ = read_text(tmp_path, text([[*initials, *NAMES], *lines]))
    assert table.schema.names == ["time", *NAMES]
    assert set(np.diff(table["time"].to_numpy())) == {np.timedelta64(1, "s") if "Y" in initials else 1.0}


def test_measurements_with_those_initials_stay():
    assert read(dict(zip("hms", VALUES.T, strict=True)))[0].schema.names == list("hms")


def test_the_time_of_a_gps_week_is_no_channel():
    assert read({"TOW": 3000 + np.arange(len(VALUES)) / 2} | CHANNELS)[0].schema.names == ["time", *NAMES]


def test_milliseconds_may_have_their_own_column():
    table, _ = read({"time": ["2024-01-01 10:00:00"] * 2, "ms": [0, 500], "a": [1.5, 0.5]})
    assert (table.schema.names, times(table)[1].microsecond) == (["time", "a"], 500_000)


@pytest.mark.parametrize("name", ["timestamp", ""])
@pytest.mark.parametrize("scale", [1, 1.0, 10**3, 10**6, 10**9])
def test_epochs_are_known_by_their_size(tmp_path, name, scale):
    content = [[name, *NAMES]] + [[epoch * scale, *row] for epoch, row in zip(EPOCHS, VALUES.tolist(), strict=True)]
    assert_clean(read_text(tmp_path, text(content))[0])


def test_dotnet_ticks_are_not_taken_for_nanoseconds(tmp_path):
    ticks = [(time - datetime(1, 1, 1)) // timedelta(microseconds=1) * 10 for time in TIMES]
    content = [["timestamp", *NAMES]] + [[tick, *row] for tick, row in zip(ticks, VALUES.tolist(), strict=True)]
    table, notes = read_text(tmp_path, text(content))
    assert_clean(table)
    assert ".NET ticks" in notes


@pytest.mark.parametrize(
    ("first", "step", "start"),
    [
        (2 * 10**8, 1, "1976-05-03T19:33:20"),
        (17 * 10**11, 1000, "2023-11-14T22:13:20"),
        (638_355_968 * 10**9, 10**7, "2023-11-14T22:13:20"),
    ],
    ids=["seconds", "milliseconds", ".NET ticks"],
)
def test_a_stream_counts_time_as_a_file_does(first, step, start):
    sent = pa.table([first + step * np.arange(len(VALUES)), *VALUES.T], ["timestamp", *NAMES])
    for table in (sent, read(sent)[0]):
        engine = Engine()
        engine.update(table.combine_chunks().to_batches()[0])
        assert (engine.quality()["start"], engine.rate) == (f"{start}+00:00", 1)


def test_nanoseconds_stay_exact(tmp_path):
    stamps = [1506219709883333301 + 8333333 * k for k in range(20)]
    table, _ = read_text(tmp_path, text([[stamp, np.sin(stamp % 97), 2.5] for stamp in stamps]))
    assert table["time"].cast(pa.int64()).to_pylist() == stamps


@pytest.mark.parametrize(
    ("name", "per_second"), [("t", 1), ("Time [ms]", 1000), ("time_us", 1e6), ("Elapsed (min)", 1 / 60), ("", 1)]
)
def test_relative_time_becomes_seconds(name, per_second):
    seconds = (np.arange(len(VALUES)) / 30).round(3)
    table, notes = read({name: seconds * per_second} | CHANNELS)
    assert (table.schema.names, "--time-column none" in notes) == (["time", *NAMES], not name)
    np.testing.assert_allclose(table["time"], seconds)


def test_a_measurement_is_not_taken_for_time():
    channels = {"T": VALUES[:, 2], "response time": VALUES[:, 1], "energy": 1.7e9 + 50 * np.arange(300.0)}
    channels["T_out"] = (20 + np.random.default_rng(0).exponential(0.02, 300).cumsum()).round(1)
    assert read(channels) == (pa.table(channels), "")


def test_times_of_day_run_on_past_midnight():
    table, _ = read(with_times(["23:59:58.5", "23:59:59.5", "00:00:00.5", "00:00:01.5"]).to_batches(2))
    assert table["time"].to_pylist() == [86398.5, 86399.5, 86400.5, 86401.5]


def test_a_row_without_a_time_is_dropped_with_a_note():
    table, notes = read(with_times(["2024-02-27", "2024-02-28", "2024-02-30", "2024-03-01"]))
    assert [time.day for time in times(table)] == [27, 28, 1]
    assert "1 row without a readable time, such as '2024-02-30'" in notes


def test_the_time_column_can_be_named(tmp_path):
    content = text([["clock", "a", "b"], *([k * k, k % 3, k % 5] for k in range(20))])
    table, _ = read_text(tmp_path, content, options={"csv": {"time_column": "clock", "time_unit": "min"}})
    assert table["time"].to_pylist()[:3] == [0, 60, 240]
    assert read_text(tmp_path, text(), options={"csv": {"time_column": "none"}})[0].schema.names == NAMES
    with pytest.raises(InputError, match="Did you mean 'clock'"):
        read_text(tmp_path, content, options={"csv": {"time_column": "clok"}})


@pytest.mark.parametrize(
    ("order", "said"), [(np.arange(300)[::-1], "newest first"), (np.random.default_rng(0).permutation(300), "sorted")]
)
def test_rows_come_oldest_first(order, said):
    table, notes = read(clean_table().take(order).to_batches(7))
    assert_clean(table)
    assert said in notes


def test_sorting_works_past_what_is_held_in_memory():
    order = np.random.default_rng(0).permutation(400_000).astype(float)
    table, _ = read({"time": order, "a": -order})
    np.testing.assert_array_equal(values(table)[:, 0], -np.arange(400_000))


def across(day, step, zone="Europe/Berlin"):
    """True times around a clock change, and what a wall clock showed."""
    start = datetime.fromisoformat(day).replace(tzinfo=UTC) - timedelta(hours=5)
    true = [start + timedelta(seconds=k) for k in range(0, 15 * 3600, step)]
    return [time.replace(tzinfo=None) for time in true], [
        t.astimezone(ZoneInfo(zone)).replace(tzinfo=None) for t in true
    ]


@pytest.mark.parametrize(
    ("day", "step", "zone"),
    [
        ("2023-10-29", 10, "Europe/Berlin"),
        ("2023-10-29", 900, "Europe/London"),
        ("2023-11-05", 3600, "America/Chicago"),
        ("2024-03-31", 60, "Europe/Berlin"),
    ],
)
@pytest.mark.parametrize("direction", [1, -1])
def test_time_runs_on_across_a_clock_change(tmp_path, day, step, zone, direction):
    true, wall = across(day, step, zone)
    content = text([["time", "a"], *[[time, np.sin(k)] for k, time in enumerate(wall)][::direction]])
    table, notes = read_text(tmp_path, content)
    assert times(table) == [time - true[0] + wall[0] for time in true]
    np.testing.assert_array_equal(table["a"], np.sin(np.arange(len(true))))
    assert "clock changes" in notes
    assert times(read_text(tmp_path, content, options={"csv": {"timezone": zone}})[0]) == true


def test_a_repeated_or_missing_hour_on_another_day_is_no_clock_change():
    _, wall = across("2023-06-14", 900)
    stamps = wall[:20] + wall[16:30] + wall[34:]
    table, notes = read(with_times(stamps))
    assert (times(table), notes) == (stamps, "")
