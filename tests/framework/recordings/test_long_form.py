import numpy as np
import pandas as pd
import pytest

from support.files import NAMES, TIMES, VALUES, assert_clean, clean_table, read, read_text, times, units, values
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


POWERS = VALUES[::-1] / 7
METERS = LONG.rename(columns={"value": "voltage [V]"}).assign(power=POWERS.T.ravel())
ORDERS = {
    "by sensor": lambda frame: frame,
    "by time": lambda frame: frame.sort_values("time", kind="stable"),
    "newest first": lambda frame: frame.sort_values("time", ascending=False, kind="stable"),
    "shuffled": lambda frame: frame.sample(frac=1, random_state=0),
}


def assert_meters(table, meters=NAMES):
    assert (table.num_columns, times(table)) == (7, TIMES)
    np.testing.assert_array_equal(values(table.select([f"{meter} voltage" for meter in meters])), VALUES)
    np.testing.assert_array_equal(values(table.select([f"{meter} power" for meter in meters])), POWERS)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("meters", [NAMES, [70012, 70007, 31]], ids=["text", "numbers"])
def test_the_rows_show_the_sensor_column_whatever_it_is_called(order, meters):
    frame = METERS.assign(sensor=np.repeat(meters, 300)).rename(columns={"sensor": "Zählpunkt"})
    table, notes = read(ORDERS[order](frame).reset_index(drop=True))
    assert_meters(table, meters)
    assert "Zählpunkt names the sensor of each row. If that is wrong, give --sensor-column" in notes
    tags = table.schema.field(f"{meters[0]} voltage").metadata
    assert tags == {b"site": str(meters[0]).encode(), b"unit": b"V", b"quantity": b"voltage magnitude"}


@pytest.mark.parametrize("order", ORDERS)
def test_what_describes_a_meter_or_a_row_is_neither_sensor_nor_channel(order):
    frame = METERS.assign(
        feeder=np.repeat(["F1", "F1", "F2"], 300),
        latitude=np.repeat([50.1, 50.2, 50.3], 300),
        quality=np.arange(900) % 7 // 6,
        source=np.where(np.arange(900) % 11, "read", "estimated"),
    )
    table, notes = read(ORDERS[order](frame).reset_index(drop=True).reset_index(names="record"))
    assert_meters(table)
    assert "record, feeder, latitude, quality, source" in notes


@pytest.mark.parametrize("order", ORDERS)
def test_a_second_column_may_name_the_quantity(order):
    frame = METERS.rename(columns={"voltage [V]": "voltage"}).melt(["time", "sensor"], var_name="what")
    assert_meters(read(ORDERS[order](frame).reset_index(drop=True))[0])


def test_meters_with_clocks_of_their_own_are_told_apart():
    late = pd.to_timedelta(np.repeat([0, 40, 100], 300), "s")
    frame = METERS.assign(time=METERS["time"] + late).rename(columns={"sensor": "where"})
    assert_meters(read(ORDERS["by time"](frame).reset_index(drop=True))[0])


def test_half_the_rows_may_be_lost():
    table, _ = read(ORDERS["by time"](kept := METERS.sample(frac=0.5, random_state=0)).reset_index(drop=True))
    assert times(table) == sorted(kept["time"].unique())
    assert np.count_nonzero(~np.isnan(values(table))) == 900


@pytest.mark.parametrize("order", ["by sensor", "by time"])
def test_the_time_may_be_an_epoch_of_any_name_or_a_time_of_day(order):
    frame = ORDERS[order](METERS).reset_index(drop=True)
    epochs = frame.assign(time=frame["time"].astype("M8[s]").astype("int64")).rename(columns={"time": "Ablesung"})
    assert_meters(read(epochs[["sensor", "voltage [V]", "Ablesung", "power"]])[0])
    table, _ = read(frame.assign(time=frame["time"].dt.time))
    assert (table.shape, set(np.diff(table["time"]))) == ((300, 7), {37 * 60})


def test_channels_with_rows_of_their_own_are_merged():
    rows = [WIDE[["time", name]].assign(time=WIDE["time"] + pd.Timedelta(seconds=k)) for k, name in enumerate(NAMES)]
    assert_clean(read(pd.concat(rows).sort_values("time", ignore_index=True))[0])


def test_a_rounded_measurement_is_not_taken_for_the_sensor():
    frame = ORDERS["by time"](METERS).reset_index(drop=True)
    frame.insert(1, "level", np.random.default_rng(0).integers(225, 235, size=900))
    assert read(frame)[0].schema.names[1:4] == ["North level", "North voltage", "North power"]


def test_a_wide_table_with_coarse_stamps_and_flags_stays_wide():
    rng = np.random.default_rng(0)
    frame = WIDE.assign(time=np.repeat(TIMES[:30], 10), tap=rng.integers(4, size=300), mode=rng.choice(["a", "b"], 300))
    assert read(frame)[0].schema.names == ["time", *NAMES, "tap"]


@pytest.mark.parametrize("order", ["by sensor", "by time", "newest first"])
def test_samples_that_share_a_stamp_keep_their_order_and_rate(order):
    seconds = 1_700_000_000 + (np.arange(300) + 17) // 30
    frame = LONG.assign(time=np.tile(seconds, 3))
    table, notes = read(ORDERS[order](frame[::-1] if order == "newest first" else frame).reset_index(drop=True))
    np.testing.assert_array_equal(values(table.select(NAMES)), VALUES)
    np.testing.assert_allclose(np.diff(table["time"].cast("int64")), 1e9 / 30, atol=1)
    assert "spread evenly" in notes


def test_the_sensor_column_can_be_named_or_ruled_out():
    assert read(ORDERS["by time"](METERS).reset_index(drop=True), sensor_column="none")[0].schema.names == [
        "time",
        "voltage",
        "power",
    ]
    assert_meters(read(METERS.rename(columns={"sensor": "state"}), sensor_column="state")[0])
    with pytest.raises(InputError, match="Did you mean 'sensor'"):
        read(METERS, sensor_column="sensr")


def test_a_channel_without_values_and_a_row_without_a_sensor_are_left_out():
    frame = METERS.assign(power=METERS["power"].mask(METERS["sensor"] == "Süd"))
    table, notes = read(pd.concat([frame, frame[:2].assign(sensor=None)], ignore_index=True))
    assert table.num_columns == 6
    assert "Skipped 2 rows without a sensor" in notes
    assert "no values: Süd power" in notes


def test_one_sensor_in_two_units_is_refused():
    with pytest.raises(InputError, match="North are in V and also in kV"):
        read(LONG.assign(unit=np.where(np.arange(900) == 100, "kV", "V")))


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
    np.testing.assert_array_equal(values(table), np.insert(VALUES, 150, np.nan, axis=0))


def test_too_many_sensors_are_refused():
    frame = pd.DataFrame({"time": np.repeat([0.0, 0.5], 20_001), "sensor": [f"s{k}" for k in range(20_001)] * 2})
    with pytest.raises(InputError, match="more than 20,000 sensors"):
        read(frame.assign(value=1.5))
