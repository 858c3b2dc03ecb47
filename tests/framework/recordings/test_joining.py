import numpy as np
import pandas as pd
import pytest

from support.files import NAMES, VALUES, assert_clean, clean_table, read, times, units, values
from topostream import Engine, InputError, learn
from topostream.recordings import expand

WIDE = clean_table().to_pandas()


def save(folder, frames):
    for name, frame in frames.items():
        (folder / name).parent.mkdir(exist_ok=True)
        frame.to_parquet(folder / name, index=False) if "parquet" in name else frame.to_csv(folder / name, index=False)
    return folder


def sensor(column, rows=slice(None)):
    return WIDE[["time", column]][rows].rename(columns={column: "value"})


def test_consecutive_files_join_in_time_order(tmp_path):
    save(tmp_path, {"c.csv": WIDE[:100], "b.parquet": WIDE[100:200][["time", *NAMES[::-1]]], "a.csv.gz": WIDE[200:]})
    for data in (tmp_path, tmp_path / "*", sorted(tmp_path.iterdir()), tmp_path.as_uri(), f"{tmp_path.as_uri()}/*.*"):
        table, notes = read(data)
        assert_clean(table)
        assert not notes


def test_a_folder_may_hold_other_things(tmp_path):
    save(
        tmp_path, {"day1.csv": WIDE[:150], "day2.csv": WIDE[150:], "edges.csv": pd.DataFrame({"from": [1], "to": [2]})}
    )
    for name, content in {
        "README.txt": "1,2\n3,4",
        "notes.txt": "Calibrated",
        "day3.csv": "",
        ".x.csv": "\0",
        "a.png": "?",
    }.items():
        (tmp_path / name).write_text(content)
    table, notes = read(tmp_path)
    assert_clean(table)
    assert "edges.csv, notes.txt" in notes


def test_files_without_time_join_in_the_order_of_their_numbers(tmp_path):
    save(tmp_path, {f"part{k}.csv": WIDE[NAMES][25 * k : 25 * k + 25] for k in range(12)})
    assert expand([tmp_path])[2].endswith("part2.csv")
    table, notes = read(tmp_path)
    np.testing.assert_array_equal(values(table), np.insert(VALUES, range(25, 300, 25), np.nan, axis=0))
    assert "as a gap" in notes


def test_no_lag_spans_files_without_time_even_once_they_are_converted(cli, tmp_path):
    save(tmp_path, {f"parts/{k}.csv": WIDE[NAMES][100 * k : 100 * k + 100] for k in range(3)})
    assert cli("convert", tmp_path / "parts", tmp_path / "all.parquet").returncode == 0
    for path in (tmp_path / "parts", tmp_path / "all.parquet"):
        engine = Engine()
        engine.update(read(path)[0].combine_chunks().to_batches()[0])
        assert engine.quality()["gaps"] == 2
    assert [learn(tmp_path / "parts", resolver="real", end=end).samples for end in (None, "151")] == [300, 150]


def test_a_gap_between_the_files_of_one_sensor_does_not_shift_the_others(tmp_path):
    ours, theirs = WIDE[NAMES[:2]], WIDE[NAMES[2:]]
    table, _ = read(save(tmp_path, {"a1.csv": ours[:100], "a2.csv": ours[100:], "b.csv": theirs}))
    np.testing.assert_array_equal(values(table), np.insert(VALUES, 100, np.nan, axis=0))


def test_overlapping_exports_are_the_same_sensors(tmp_path):
    table, _ = read(save(tmp_path, {"a.csv": WIDE[:200], "b.csv": WIDE[50:]}))
    assert_clean(table.take([*range(200), *range(350, 450)]))


def test_sensors_that_start_at_one_value_are_not_the_same(tmp_path):
    frames = {
        f"{name}.csv": sensor(name).assign(value=lambda frame: frame["value"].mask(frame.index < 3, 230))
        for name in NAMES
    }
    assert read(save(tmp_path, frames))[0].shape == (300, 4)


def test_stamps_that_repeat_give_their_true_rate(tmp_path):
    stamps = 1_700_000_000 + (np.arange(300) + 20) // 30
    late = {"a.csv": sensor(NAMES[0]).assign(time=stamps), "b.csv": sensor(NAMES[1]).assign(time=stamps)[45:]}
    table, _ = read(save(tmp_path, late))
    np.testing.assert_allclose(np.diff(table["time"].cast("int64")), 1e9 / 30, atol=1)
    np.testing.assert_array_equal(values(table)[45:], VALUES[45:, :2])


def test_a_channel_may_appear_in_a_later_file(tmp_path):
    table, _ = read(save(tmp_path, {"a.csv": WIDE[:100].drop(columns=NAMES[2]), "b.csv": WIDE[100:]}))
    assert table[NAMES[2]].to_pylist() == [None] * 100 + VALUES[100:, 2].tolist()


def test_runs_that_each_start_at_zero_are_kept_apart_by_a_gap(tmp_path):
    runs = {f"run{k}.csv": WIDE[150 * k : 150 * k + 150].assign(time=np.arange(150) / 10) for k in range(2)}
    table, notes = read(save(tmp_path, runs))
    np.testing.assert_array_equal(values(table), VALUES)
    assert np.flatnonzero(np.diff(table["time"]) > 1).tolist() == [149]
    assert "runs" in notes


@pytest.mark.parametrize("pattern", ["{}.csv", "{}_raw_data.csv", "{}/data.parquet"])
def test_one_file_a_sensor(tmp_path, pattern):
    save(tmp_path, {pattern.format(name): sensor(name) for name in NAMES})
    assert_clean(read(tmp_path)[0].select(["time", *NAMES]))


def test_sensors_are_aligned_on_time_not_on_rows(tmp_path):
    late = sensor("Süd", slice(220, None)).assign(time=lambda frame: frame["time"] + pd.Timedelta(seconds=3))
    table, _ = read(
        save(tmp_path, {"a.csv": sensor("North").drop(range(10, 20)), "b.csv": late, "c.csv": sensor(NAMES[2])})
    )
    expected = VALUES.copy()
    expected[10:20, 0] = expected[:220, 1] = np.nan
    np.testing.assert_array_equal(values(table), expected)


def test_each_sensor_may_have_consecutive_files(tmp_path):
    days = {f"{name}_{k}.csv": sensor(name, slice(100 * k, 100 * k + 100)) for name in NAMES for k in range(3)}
    assert_clean(read(save(tmp_path, days))[0].select(["time", *NAMES]))


def test_a_faster_sensor_gives_its_nearest_samples(tmp_path):
    def wave(rate, phase):
        seconds = np.arange(1500 * rate) / rate
        return pd.DataFrame({"time": seconds.round(3), "value": np.sin(seconds + phase)})

    table, notes = read(save(tmp_path, {"a.parquet": wave(60, 0), "b.parquet": wave(30, 1), "c.parquet": wave(30, 2)}))
    np.testing.assert_allclose(values(table), np.sin(np.arange(45_000)[:, None] / 30 + [0, 1, 2]), atol=1e-9)
    assert "samples of a " in notes


def test_stamps_that_repeat_lose_no_samples(tmp_path):
    stamps = 1_700_000_000 + np.arange(300) // 10
    table, _ = read(save(tmp_path, {f"{k}.csv": sensor(name).assign(time=stamps) for k, name in enumerate(NAMES)}))
    np.testing.assert_array_equal(values(table), VALUES)


def test_single_columns_without_time_go_side_by_side(tmp_path):
    table, notes = read(save(tmp_path, {f"s{k}.csv": sensor(name)[["value"]] for k, name in enumerate(NAMES)}))
    np.testing.assert_array_equal(values(table), VALUES)
    assert "row by row" in notes


@pytest.mark.parametrize(
    ("later", "said"),
    [(WIDE[150:].rename(columns={"North": "North [rad]"}), "in deg, but in rad"), (WIDE[150:][NAMES], "no time")],
)
def test_files_that_do_not_fit_together_are_refused(tmp_path, later, said):
    with pytest.raises(InputError, match=said):
        read(save(tmp_path, {"a.csv": WIDE[:150].rename(columns={"North": "North [deg]"}), "b.csv": later}))


@pytest.mark.parametrize(
    ("name", "said"), [("*.csv", "No file matches"), ("", "no recording in"), ("a.xyz", "No source")]
)
def test_nothing_to_read_gets_a_message(tmp_path, name, said):
    (tmp_path / "a.xyz").write_text("1,2")
    with pytest.raises(InputError, match=said):
        read(tmp_path / name)


def test_real_micro_pmus(datasets):
    table, _ = read(datasets / "micro-pmu")
    for site in ("B90", "FG", "FL"):
        frame = pd.read_csv(datasets / "micro-pmu" / f"{site}_raw_data.csv", index_col=0)
        assert table["time"].cast("int64").to_pylist() == frame.index.tolist()
        np.testing.assert_allclose(table[f"{site} L1-Ang"], frame["L1-Ang [Deg]"], rtol=1e-14)
    assert units(table).count("deg") == 18


def test_real_folders_with_their_edge_lists(datasets):
    river, _ = read(datasets / "danube")
    assert (river.shape, str(times(river)[0].date())) == ((18_689, 32), "1959-11-01")
    assert read(datasets / "fmri-feedback" / "Network1_amp")[0].shape == (5000 + 9, 5)
