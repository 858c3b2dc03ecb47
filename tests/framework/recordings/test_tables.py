from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from support.files import NAMES, TIMES, VALUES, assert_clean, clean_table, read, units, values
from topostream import InputError, Recording, Settings
from topostream.recordings import open_recording

FRAME = pd.DataFrame(VALUES, columns=NAMES)


@pytest.mark.parametrize(
    "make",
    [
        clean_table,
        lambda: clean_table().to_batches()[0],
        lambda: clean_table().to_reader(7),
        lambda: iter(clean_table().to_batches(1)),
        lambda: clean_table().to_pandas(),
        lambda: FRAME.set_index(pd.DatetimeIndex(TIMES)),
        lambda: pa.table(FRAME.set_index(pd.DatetimeIndex(TIMES))),
        lambda: FRAME.astype(str).assign(stamp=[str(time) for time in TIMES]),
        lambda: pl.from_arrow(clean_table()),
        lambda: pl.from_arrow(clean_table()).lazy().with_columns(pl.col("time").cast(pl.String)),
    ],
)
def test_tables_of_every_kind_read_alike(make):
    table, notes = read(make())
    assert_clean(table)
    assert not notes


@pytest.mark.parametrize("data", [VALUES, VALUES.tolist(), pd.DataFrame(VALUES)], ids=["array", "lists", "frame"])
def test_plain_numbers_pass_untouched(data):
    table, notes = read(data)
    assert (table.schema, notes) == (pa.schema([(name, pa.float64()) for name in "012"]), "")
    np.testing.assert_array_equal(values(table), VALUES)


def test_masked_cells_are_missing():
    assert np.isnan(values(read(np.ma.masked_less(VALUES, 0))[0])).sum() == (VALUES < 0).sum()


@pytest.mark.parametrize("save", [None, "to_csv", "to_parquet"])
def test_an_index_is_no_channel(tmp_path, save):
    data = FRAME[FRAME["North"] > 0]
    if save:
        getattr(data, save)(data := tmp_path / f"x.{save[3:]}")
    table, notes = read(data)
    assert table.schema.names == NAMES
    assert "row counter" in notes


def test_column_levels_join_into_names(tmp_path):
    columns = pd.MultiIndex.from_tuples([("North", "VM", "kV"), ("North", "VA", "deg"), ("South", "VA", "deg")])
    (frame := pd.DataFrame(VALUES, columns=columns)).to_parquet(tmp_path / "x.parquet")
    for table, _ in (read(frame), read(tmp_path / "x.parquet")):
        assert (table.schema.names, units(table)) == (["North VM", "North VA", "South VA"], ["kV", "deg", "deg"])


@pytest.mark.parametrize(
    ("given", "names", "expected"),
    [
        (["L1-Ang [Deg]", "L1-Mag [Vrms]", "flow (m³/s)"], ["L1-Ang", "L1-Mag", "flow"], ["deg", "Vrms", "m³/s"]),
        (["a (°)", "b_rad", "gain [-]"], ["a", "b_rad", "gain"], ["deg", "rad", ""]),
        (["x[0]", "Danube (Passau)", "=SUM(A1)"], None, ["", "", ""]),
        (["Pump (A)", "Pump (B)", "Pump (C)"], None, ["", "", ""]),
        (["P [W]", "P [kW]", "Q"], None, ["W", "kW", ""]),
        (["a", "", "a"], ["a", "column 2", "a (2)"], ["", "", ""]),
    ],
)
def test_names_give_units_and_stay_distinct(given, names, expected):
    table, _ = read(pd.DataFrame(VALUES, columns=given))
    assert (table.schema.names, units(table)) == (names or given, expected)
    np.testing.assert_array_equal(values(table), VALUES)


def test_other_types_become_floats_or_are_set_aside():
    columns = {
        "count": [3, 1],
        "price": [Decimal("1.5"), None],
        "on": [True, False],
        "who": ["a", "b"],
        "list": [[1], []],
    }
    table, notes = read(columns)
    assert table.to_pydict() == {"count": [3.0, 1.0], "price": [1.5, None]}
    assert "on, who, list" in notes


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (None, "NoneType"),
        ([], "No recording"),
        (np.ones(5), r"\(5,\)"),
        (VALUES.T, "transpose"),
        ({"a": ["x"]}, "no column of measurements in the data: a holds text, such as 'x'"),
    ],
)
def test_what_is_no_recording_is_refused(data, said):
    with pytest.raises(InputError, match=said):
        read(data)


def test_a_feed_is_not_read_ahead_and_is_closed():
    events = []

    def feed():
        try:
            for batch in clean_table().to_batches(1):
                events.append("read")
                yield batch
        finally:
            events.append("closed")

    batches = feed()
    recording = open_recording(Recording(clean_table().schema, batches, live=True), Settings())
    assert (recording.live, events) == (True, [])
    assert next(recording.batches).num_rows == 1
    recording.batches.close()
    assert events == ["read", "closed"]
