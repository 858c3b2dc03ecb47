import numpy as np
import pyarrow as pa
import pytest

from support.signals import START, batch_of, conditioned, in_pieces, noise, stamps
from topostream import InputError

ROWS = 3600
X, TIMES = noise(ROWS), stamps(ROWS)
NANOS = TIMES.view(np.int64)


def with_column(name, column, x=X):
    return batch_of(x).add_column(0, name, pa.array(column))


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("when", TIMES),
        ("when", pa.array(TIMES.astype("M8[us]"), pa.timestamp("us", "Europe/Berlin"))),
        ("when", TIMES - START),
        ("when", pa.array(NANOS % (86400 * 10**9), pa.time64("ns"))),
        ("when", TIMES.astype(str)),
        ("when", np.char.add(TIMES.astype("M8[ms]").astype(str), "+02:00")),
        ("", NANOS),
        ("", NANOS // 1000),
        ("", NANOS // 10**6),
        ("", NANOS / 1e9),
        ("SOC", NANOS // 10**9),
        ("t", np.arange(ROWS) / 30),
        ("time_ms", np.arange(ROWS) * 1000 // 30),
        ("x", np.round(np.arange(ROWS) / 30, 3)),
        ("Time", np.round(np.arange(ROWS) / 30, 2)),
        ("Time", np.round(np.arange(ROWS) / 30, 1)),
        ("time", np.arange(ROWS) / 30 + np.random.default_rng(0).uniform(0, 0.02, ROWS)),
    ],
)
def test_time_and_rate_are_found_however_they_are_written(name, column):
    batch = with_column(name, column)
    out = conditioned(batch.slice(0, 0), *in_pieces(batch.slice(0, 70), 1), batch.slice(70))
    assert (out.quality["time_column"], out.quality["rate"]) == (name, 30)
    assert (out.runs, len(out.warnings)) == ([(0, ROWS)], name == "x")
    assert np.array_equal(out.values, X)


def test_dates_count_in_days():
    out = conditioned(with_column("day", np.datetime64("1600-01-01") + np.arange(ROWS)))
    assert (out.quality["rate"], out.quality["start"]) == (1 / 86400, "1600-01-01T00:00:00")


def test_rounding_to_nearly_the_period_is_no_gap():
    out = conditioned(with_column("time", np.round(np.arange(ROWS) / 80, 2)))
    assert (out.quality["rate"], out.runs) == (80, [(0, ROWS)])


def test_a_channel_called_t_or_one_that_climbs_is_no_clock():
    assert conditioned(with_column("T", 20 + noise(ROWS, 1)[:, 0])).quality["time_column"] is None
    assert conditioned(with_column("x", np.cumsum(5 + noise(ROWS, 1)[:, 0]))).quality["time_column"] is None


@pytest.mark.parametrize("unit", ["ns", "ms", "s"])
def test_no_block_spans_a_gap(unit):
    keep = np.r_[:600, 900:2100, 2700:ROWS]
    out = conditioned(batch_of(X[keep], TIMES[keep].astype(f"M8[{unit}]")))
    assert [rows for _, rows in out.runs] == [600, 1200, 900]
    assert [gap for gap, _ in out.runs] == [0, 300, 600]
    assert out.warnings == ["The recording has 2 gaps, with 900 rows missing; no lag spans a gap."]


def test_many_lost_rows_are_gaps_and_not_a_slower_rate():
    keep = np.flatnonzero(np.random.default_rng(0).random(ROWS) > 0.2)
    out = conditioned(batch_of(X[keep], TIMES[keep]))
    assert (out.quality["rate"], out.quality["gaps"]) == (30, np.count_nonzero(np.diff(keep) > 1))


def test_rows_without_any_value_or_without_a_time_are_gaps():
    x = X.copy()
    x[2040:2060] = np.nan
    out = conditioned(batch_of(x, pa.array(TIMES, mask=np.arange(ROWS) == 3000)))
    assert out.runs == [(0, 2040), (20, 940), (1, 599)]
    assert {channel["status"] for channel in out.quality["channels"].values()} == {"ok"}


@pytest.mark.parametrize("unit", ["ns", "s"])
@pytest.mark.parametrize(
    "order", [np.repeat(np.arange(ROWS), 2), np.r_[:2000, 1515:ROWS], np.r_[:3310, :ROWS], np.r_[:ROWS, :ROWS]]
)
def test_repeated_rows_count_once(order, unit):
    out = conditioned(*in_pieces(batch_of(X[order], TIMES[order].astype(f"M8[{unit}]")), 500))
    assert np.array_equal(out.values, X)
    assert (out.quality["rows"], out.quality["repeated_rows"], out.runs) == (ROWS, len(order) - ROWS, [(0, ROWS)])


def test_of_two_rows_for_one_instant_the_first_is_used():
    out = conditioned(batch_of(np.insert(X, 1001, 9.0, axis=0), np.insert(TIMES, 1001, TIMES[1000])))
    assert np.array_equal(out.values, X)
    assert out.quality["repeated_rows"] == 1


def test_a_stamp_far_in_the_future_costs_only_its_row():
    times = TIMES.copy()
    times[1000] += np.timedelta64(3000, "D")
    out = conditioned(batch_of(X, times))
    assert np.array_equal(out.values, np.delete(X, 1000, axis=0))
    assert sum(gap for gap, _ in out.runs) < 5


def test_an_earlier_period_may_come_later():
    out = conditioned(batch_of(X[2000:], TIMES[2000:]), batch_of(X[:2000], TIMES[:2000]))
    assert out.runs == [(0, 1600), (1, 2000)]
    assert "Time goes back" in out.warnings[0]


def test_a_stream_sent_newest_first_is_not_learned_backwards():
    out = conditioned(batch_of(X[:500], TIMES[499::-1]))
    assert max(rows for _, rows in out.runs) == 1
    assert "oldest first" in out.warnings[0]


def test_runs_timed_from_zero_are_all_used():
    out = conditioned(with_column("time", np.arange(ROWS) % 1200 / 10))
    assert out.runs == [(0, 1200), (1, 1200), (1, 1200)]


def test_rows_at_a_faster_rate_are_not_mixed_in():
    times = np.r_[np.arange(4096) / 30, 4096 / 30 + np.arange(4000) / 60]
    out = conditioned(with_column("time", times, noise(len(times))))
    assert out.runs == [(0, 4096)]
    assert "faster" in out.warnings[0]


def test_the_given_rate_holds_only_where_time_does_not_tell():
    assert conditioned(batch_of(X), rate=50).quality["rate"] == 50
    assert conditioned(with_column("time", np.arange(ROWS)), rate=50).quality["rate"] == 50
    out = conditioned(batch_of(X, TIMES), rate=50)
    assert out.quality["rate"] == 30
    assert "--rate 50" in out.warnings[0]


@pytest.mark.parametrize(
    ("time", "settings"),
    [
        (TIMES, {"start": "2024-05-01T12:00:10", "end": "2024-05-01 12:01:40", "exclude": "12:00:20..12:00:30"}),
        (TIMES, {"start": "10s", "end": "100", "exclude": "2024-05-01T14:00:20+02:00..0.5min"}),
        (TIMES, {"exclude": ["..1714564810", "20s..30s", "100s.."]}),
        (pa.array(TIMES, pa.timestamp("ns", "Asia/Tokyo")), {"start": "21:00:10", "end": "100s", "exclude": "20..30"}),
        (5 + np.arange(ROWS) / 30, {"start": "15", "end": "100s", "exclude": "25..35"}),
        (None, {"start": "300", "end": "100s", "exclude": "600..900", "rate": 30}),
    ],
)
def test_time_ranges_choose_rows(time, settings):
    out = conditioned(*in_pieces(batch_of(X, time), 700), **settings)
    assert np.array_equal(out.values, X[np.r_[300:600, 900:3000]])
    assert (out.runs, out.quality["rows"], out.warnings) == ([(0, 300), (300, 2100)], 2400, [])


@pytest.mark.parametrize(
    ("time", "settings", "message"),
    [
        (TIMES, {"start": "2024-13-01"}, "is no time"),
        (TIMES, {"start": "2024"}, "2024-01-01"),
        (TIMES, {"start": "2min", "end": "1min"}, "is empty"),
        (TIMES, {"exclude": "1min"}, "START..END"),
        (None, {"start": "2024-05-01"}, "no dates"),
        (None, {"start": "1min"}, "--rate"),
    ],
)
def test_a_range_that_cannot_be_used_is_explained(time, settings, message):
    with pytest.raises(InputError, match=message):
        conditioned(batch_of(X, time), **settings)


def test_a_range_that_leaves_nothing_says_so():
    assert "leave none of the 3,600 rows" in conditioned(batch_of(X, TIMES), start="2030-01-01").warnings[0]


def test_rows_in_dotnet_ticks_are_chosen_by_ticks():
    ticks = 638_500_000_000_000_000 + 200_000 * np.arange(300)
    out = conditioned(batch_of(x := noise(300), ticks), start=str(ticks[100] - 1000), end=str(ticks[250] - 1000))
    assert np.array_equal(out.values, x[100:250])
