import numpy as np
import pandas as pd
import pytest

from support.files import NAMES, VALUES, assert_clean, clean_table, read, read_text, units, values
from topostream import InputError

WIDE = clean_table().to_pandas()
LONG = WIDE.melt("time", var_name="sensor")
BY_TIME = LONG.sort_values("time", kind="stable", ignore_index=True)


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        BY_TIME,
        BY_TIME.sort_values("time", ascending=False, kind="stable"),
        BY_TIME.rename(columns={"sensor": "Messstelle", "value": "Pegel"}),
        LONG.rename(columns={"sensor": "Messstelle", "value": "Pegel"}),
        BY_TIME.assign(site="plant", quality=192, status="Good"),
        pd.concat([BY_TIME, BY_TIME[:30]]),
    ],
    ids=["by sensor", "by time", "newest first", "other words", "other words by sensor", "more columns", "duplicates"],
)
def test_long_form_reads_as_wide(tmp_path, frame):
    table, notes = read_text(tmp_path, frame.to_csv(index=False))
    assert_clean(table)
    assert "long form" in notes


def test_numbers_may_name_the_sensors_and_a_column_their_units():
    table, _ = read(LONG.assign(sensor=np.repeat([101, 102, 7], 300), unit=np.repeat(["kV", "DEG", None], 300)))
    assert (table.schema.names, units(table)) == (["time", "101", "102", "7"], ["kV", "deg", ""])


def test_names_that_are_mostly_numbers_stay_text(tmp_path):
    frame = BY_TIME.assign(sensor=["1", "2", "A3"] * 300)
    for table, _ in (read(frame), read_text(tmp_path, frame.to_csv(index=False))):
        assert table.schema.names == ["time", "1", "2", "A3"]


def test_several_quantities_a_row():
    table, _ = read(BY_TIME.rename(columns={"value": "VM"}).assign(**{"VA [deg]": 1.5}))
    assert table.schema.names[1:4] == ["North VM", "North VA", "Süd VM"]
    np.testing.assert_array_equal(values(table)[:, ::2], VALUES)


def test_sensors_are_aligned_although_their_stamps_differ_and_one_starts_late():
    rng = np.random.default_rng(0)
    wide = rng.normal(size=(60_000, 3))
    stamps = np.arange(60_000)[:, None] + rng.uniform(-0.1, 0.1, wide.shape) + [0, 0.2, -0.1]
    wide[:50_000, 2] = wide[100:110, 0] = np.nan
    frame = pd.DataFrame({"time": stamps.T.ravel(), "sensor": np.repeat(NAMES, 60_000), "value": wide.T.ravel()})
    np.testing.assert_array_equal(values(read(frame.dropna().reset_index(drop=True))[0]), wide)


@pytest.mark.parametrize(
    "labels",
    [
        {"station": "Passau"},
        {"name": np.repeat(["Ann", "Bo"], 150)},
        {"mode": np.tile(np.repeat(["on", "off"], 30), 5)},
    ],
)
@pytest.mark.parametrize("channels", [NAMES, NAMES[:1]])
def test_a_label_does_not_make_a_wide_table_long(labels, channels):
    table, notes = read(WIDE[["time", *channels]].assign(**labels))
    assert (table.schema.names, len(table)) == (["time", *channels], 300)
    assert "not numbers" in notes


@pytest.mark.parametrize("timed", [True, False])
def test_whole_numbers_called_signal_are_a_measurement(timed):
    frame = WIDE[["time"] * timed + NAMES[:1]].assign(signal=np.random.default_rng(0).integers(5, size=300))
    table, notes = read(frame)
    assert (table.schema.names, notes) == (list(frame), "")


STEPS = LONG.drop(columns="time").assign(step=np.tile(np.arange(300), 3))


@pytest.mark.parametrize(
    ("frame", "said"),
    [
        (LONG.drop(columns="time"), "their order"),
        (BY_TIME.drop(columns="time").rename(columns={"sensor": "Messstelle"}), "their order"),
        (BY_TIME.drop(columns="time").reset_index(), "their order"),
        (STEPS.sample(frac=1, random_state=0), "step"),
        (WIDE[NAMES].stack().reset_index(), "level_0"),
    ],
    ids=["by sensor", "taking turns", "with a row counter", "shuffled steps", "stacked"],
)
def test_long_form_needs_no_time(tmp_path, frame, said):
    table, notes = read_text(tmp_path, frame.to_csv(index=False))
    assert sorted(table.schema.names) == sorted(NAMES)
    np.testing.assert_array_equal(values(table.select(NAMES)), VALUES)
    assert f"matched by {said}" in notes


def test_without_time_or_steps_a_lost_row_is_not_guessed(tmp_path):
    lossy = STEPS.drop([5, 6]).reset_index(drop=True)
    assert read(lossy)[0]["North"].null_count == 2
    with pytest.raises(InputError, match="sensor seems to name the sensor of each row, but there is no time"):
        read(lossy.drop(columns="step"))
    assert "Not read as long form" in read(lossy.drop(columns="step").rename(columns={"value": "a"}).assign(b=0.5))[1]


def test_a_label_of_runs_does_not_make_an_untimed_table_long():
    table, _ = read(WIDE[NAMES].assign(subject=np.repeat(["Ann", "Bo"], 150)))
    np.testing.assert_array_equal(values(table), VALUES)


def test_too_many_sensors_are_refused():
    frame = pd.DataFrame({"time": np.repeat([0.0, 0.5], 20_001), "sensor": [f"s{k}" for k in range(20_001)] * 2})
    with pytest.raises(InputError, match="more than 20,000 sensors"):
        read(frame.assign(value=1.5))
