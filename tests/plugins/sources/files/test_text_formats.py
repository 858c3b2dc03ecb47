"""JSON Lines, LabVIEW text and USGS RDB; and text that is no table."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from support.files import NAMES, TIMES, VALUES, assert_clean, read, read_text, text, times, units, values
from topostream import InputError

ROWS = [(str(time), dict(zip(NAMES, row, strict=True))) for time, row in zip(TIMES, VALUES.tolist(), strict=True)]


def json_lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


@pytest.mark.parametrize(
    "rows",
    [
        [{"time": time, **row} for time, row in ROWS],
        [{"time": time, **{name: str(value) for name, value in row.items()}} for time, row in ROWS],
        [{"time": time, "sensor": name, "value": value} for time, row in ROWS for name, value in row.items()],
        [{"time": time, name: row[name]} for name in NAMES for time, row in ROWS],
    ],
    ids=["wide", "numbers as text", "long", "a key a line"],
)
@pytest.mark.parametrize("name", ["data.jsonl", "data.txt"])
def test_json_lines_read_as_the_clean_file(tmp_path, rows, name):
    assert_clean(read_text(tmp_path, json_lines(rows), name)[0])


def test_json_lines_may_nest_gain_a_key_and_be_cut_short(tmp_path):
    rows = [{"ns": 1_700_000_000_000_000_001 + 7 * k, "pmu": {"f": k % 3, "v": [0.5, None]}} for k in range(20)]
    rows[-1]["late"] = -1.757
    table, notes = read_text(tmp_path, json_lines(rows) + '{"ns": 17', "data.jsonl")
    assert table["time"].cast("int64")[1].as_py() == 1_700_000_000_000_000_008
    assert table.drop_columns("time").to_pylist()[-1] == {"pmu.f": 1, "pmu.v.0": 0.5, "pmu.v.1": None, "late": -1.757}
    assert "line 21" in notes


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (json.dumps([row for _, row in ROWS]), "one JSON document"),
        (json.dumps({"rows": VALUES.tolist()}, indent=1), "one JSON document"),
        ("<?xml version='1.0'?>\n" + "<row> 1.5 2.5 </row>\n" * 50, "XML or HTML"),
        ("".join(f"{row}\n" for _, row in ROWS), "a label before each value"),
        ("".join(f"grid a={k / 7},b=-1.757 {1_700_000_000 + k}\n" for k in range(50)), "a label before each value"),
        ("Log\n" + "".join(f"{time} a: -1.757, b: 2.308,\n" for time, _ in ROWS), "a label before each value"),
    ],
    ids=["records", "indented", "XML", "Python", "line protocol", "log"],
)
def test_other_text_is_never_made_numbers_of(tmp_path, content, said):
    with pytest.raises(InputError, match=f"{said}, and not a table"):
        read_text(tmp_path, content, "other.txt")
    (tmp_path / "data.csv").write_text(text(), encoding="utf-8")
    assert_clean(read(tmp_path)[0])


def labview(segments, columns="No", separator="\t", mark="."):
    """``segments`` are each a start's seconds, an X0 and rows."""
    lines = [
        ["LabVIEW Measurement", ""],
        ["Writer_Version", "2"],
        ["Separator", "Tab" if separator == "\t" else "Comma"],
    ]
    lines += [["Decimal_Separator", mark], ["X_Columns", columns], ["***End_of_Header***", ""], [""]]

    def each(cell):
        return [cell, "", cell, ""] if columns == "Multi" else [cell, cell]

    for seconds, origin, rows in segments:
        lines += [["Channels", "2"], ["Date", *each("2024/01/10")], ["Time", *each(f"09:00:{seconds:02}{mark}25")]]
        lines += [["Y_Unit_Label", *each("Volts")], ["X0", *each(f"{origin:E}")], ["Delta_X", *each("0.100000")]]
        lines += [["***Start_Special***"], ["1", "2"], ["***End_Special***"], ["***End_of_Header***"]]
        lines.append(["X_Value", "a", *["X_Value"] * (columns == "Multi"), "b", "Comment"])
        for k, (a, b) in enumerate(rows):
            x = "" if columns == "No" else f"{origin + k / 10:f}"
            lines.append([x, repr(a), *[x] * (columns == "Multi"), repr(b), *["started"] * (k == 0)])
    return text([[cell.replace(".", mark) for cell in line] for line in lines], separator, "\r\n")


@pytest.mark.parametrize(
    "style",
    [{}, {"columns": "One"}, {"columns": "Multi"}, {"separator": ","}, {"columns": "One", "mark": ","}],
    ids=str,
)
@pytest.mark.parametrize("second", [(20, 0), (20, 20)], ids=["X starts anew", "X runs on"])
def test_labview_text_has_its_channels_units_and_times(tmp_path, style, second):
    rows = VALUES[:, :2].tolist()
    table, _ = read_text(tmp_path, labview([(0, 0, rows[:150]), (*second, rows[150:])], **style), "rig.lvm")
    assert (table.schema.names, units(table)) == (["time", "a", "b"], ["Volts", "Volts"])
    np.testing.assert_array_equal(values(table), rows)
    start = datetime(2024, 1, 10, 9, 0, 0, 250_000)
    assert times(table) == [start + timedelta(milliseconds=100 * k) for k in [*range(150), *range(200, 350)]]


def rdb(site, series, zone, hours, rows):
    names = [column for name in series for column in (name, f"{name}_cd")]
    lines = [["# Data provided for site", site], ["agency_cd", "site_no", "datetime", "tz_cd", *names]]
    lines.append(["5s", "15s", "20d", "6s", *["14n", "10s"] * len(series)])
    for time, row in zip(TIMES, rows, strict=False):
        cells = [cell for value in row for cell in (value, "P")]
        lines.append(["USGS", site, f"{time + timedelta(hours=hours):%Y-%m-%d %H:%M}", zone, *cells])
    return text(lines, "\t")


def test_rdb_sites_line_up_across_their_headers_and_zones(tmp_path):
    rows = VALUES.tolist()
    rows[5][0], expected = "Ice", VALUES.copy()
    expected[5, 0] = np.nan
    first = rdb("01646500", ["69928_00060", "69929_00065"], "EST", -5, [row[:2] for row in rows])
    table, notes = read_text(
        tmp_path, first + rdb("05587450", ["7_00060"], "CDT", -5, VALUES[:, 2:].tolist()), "iv.rdb"
    )
    assert table.schema.names == ["time", "01646500 00060", "01646500 00065", "05587450 00060"]
    assert (times(table), units(table)) == (TIMES, ["ft3/s", "ft", "ft3/s"])
    np.testing.assert_array_equal(values(table), expected)
    assert "line 9: 'Ice'" in notes


def test_rdb_needs_no_row_of_formats_and_knows_its_mark_for_no_value(tmp_path):
    content = rdb("01646500", ["1_00060"], "EST", -5, [[1.5]] * 9 + [[-999999], [2.5]])
    content += rdb("05587450", ["7_00065"], "EST", -5, [[3.5]] * 9 + [[4.5], [5.5]])
    lines = (line for line in content.splitlines(keepends=True) if not line.startswith("5s"))
    table, _ = read_text(tmp_path, "".join(lines), "iv.rdb")
    assert units(table) == ["ft3/s", "ft"]
    np.testing.assert_array_equal(values(table)[8:], [[1.5, 3.5], [np.nan, 4.5], [2.5, 5.5]])


def test_the_calendar_of_rdb_statistics_is_their_time(tmp_path):
    body = "".join(f"{site}\t{2000 + k // 12}\t{k % 12 + 1}\t{k * k % 17}.5\n" for site in "ab" for k in range(40))
    table, _ = read_text(tmp_path, f"site_no\tyear_nu\tmonth_nu\tmean_va\n15s\t4s\t2s\t12n\n{body}", "stat.rdb")
    assert (table.schema.names, str(times(table)[13].date())) == (["time", "a", "b"], "2001-02-01")


def test_the_row_of_formats_is_no_part_of_other_rdb_tables(tmp_path):
    header, _, body = text(separator="\t").partition("\n")
    assert_clean(read_text(tmp_path, f"{header}\n20d\t8n\t8n\t8n\n{body}", "table.rdb")[0])


@pytest.mark.parametrize("empty", [290, 15_000], ids=["at first", "past the first block"])
def test_long_form_whose_values_are_mostly_empty(tmp_path, empty):
    stamps = np.datetime64("2024-01-13T00:00") + 15 * np.arange(empty + 10)
    cells = [""] * empty + ["4,844"] * 9 + ["-0,5"]
    lines = [
        [stamp, meter, cell, "kWh", "none" * 4] for stamp, cell in zip(stamps, cells, strict=True) for meter in "ab"
    ]
    table, _ = read_text(tmp_path, text([["Tijd", "Aansluiting", "Volume", "Eenheid", "Status"], *lines], ";"))
    assert (table.schema.names, units(table)) == (["time", "a", "b"], ["kWh", "kWh"])
    assert table["b"].to_pylist() == [None] * empty + [4.844] * 9 + [-0.5]
