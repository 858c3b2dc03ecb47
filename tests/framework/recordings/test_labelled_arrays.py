import numpy as np
import pytest

from support.files import NAMES, TIMES, VALUES, assert_clean, read, units, values

xr = pytest.importorskip("xarray")

LEVELS = xr.DataArray(VALUES, {"time": TIMES, "station": NAMES}, name="level", attrs={"units": "m"})


@pytest.mark.parametrize(
    "data",
    [LEVELS, LEVELS.T, LEVELS.to_dataset(), LEVELS.to_dataset("station"), LEVELS.rename(time="valid").T],
    ids=["array", "transposed", "one variable", "a variable a channel", "other name"],
)
def test_labelled_arrays_read_as_a_table(data):
    assert_clean(read(data)[0])


def test_each_variable_at_each_place_is_a_channel_with_its_unit():
    flows = (2 * LEVELS.T).assign_attrs(units="m3/s")
    table, _ = read(xr.Dataset({"level": LEVELS, "flow": flows, "height": ("station", [1.0, 2.0, 3.0])}))
    assert table.schema.names[1:] == [f"{name}.{what}" for what in ("level", "flow") for name in NAMES]
    assert (units(table), table.schema.field("Süd.flow").metadata[b"site"]) == (
        3 * ["m"] + 3 * ["m3/s"],
        "Süd".encode(),
    )
    np.testing.assert_array_equal(values(table), np.hstack([VALUES, 2 * VALUES]))


def test_a_dimension_of_trials_gives_runs():
    table, notes = read(xr.DataArray(VALUES.reshape(2, 150, 3), {"channel": NAMES}, ("trial", "time", "channel")))
    assert (table.schema.names, len(table)) == (NAMES, 301)
    assert "as a gap" in notes
