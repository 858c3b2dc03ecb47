import numpy as np
import pytest

from support.files import VALUES, assert_clean, read_text, rows, text, units, values


@pytest.mark.parametrize(
    ("spelling", "unit"),
    [("{} kV", "kV"), ("{}%", "%"), ("{}°", "deg"), ("{}\u00a0°C", "°C"), ("{}m3/s", "m3/s"), ("${}", "$")],
)
@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ",")])
def test_a_unit_in_every_cell_becomes_the_channels(tmp_path, spelling, unit, separator, mark):
    content = text(rows(number=lambda x: spelling.format(repr(x).replace(".", mark))), separator)
    table, notes = read_text(tmp_path, content)
    assert_clean(table)
    assert (units(table), notes) == ([unit] * 3, "")


def test_prefixes_are_converted_and_another_unit_is_reported(tmp_path):
    cells = ["950 mV", "0.002 kV", "3 A", "1.25", "", *(f"{k}.5 V" for k in range(20))]
    table, notes = read_text(tmp_path, text([["u", "x"], *([cell, 0.5] for cell in cells)]))
    assert table["u"].to_pylist()[:6] == pytest.approx([0.95, 2, None, 1.25, None, 0.5])
    assert units(table) == ["V", ""]
    assert "line 4: '3 A'" in notes


def test_a_time_may_carry_its_unit(tmp_path):
    table, _ = read_text(tmp_path, text([["t", "a"], *([f"{20 * k} ms", x] for k, x in enumerate(VALUES[:, 0]))]))
    assert table["time"].to_pylist()[:3] == [0, 0.02, 0.04]


def test_names_and_labels_may_look_like_quantities(tmp_path):
    body = [[*row, f"{k % 3}A"] for k, row in enumerate(VALUES.tolist())]
    table, notes = read_text(tmp_path, text([["10 m", "20 m", "40 m", "bay"], *body]))
    assert table.schema.names == ["10 m", "20 m", "40 m"]
    np.testing.assert_array_equal(values(table), VALUES)
    assert "not numbers: bay" in notes
