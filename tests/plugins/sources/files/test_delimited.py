import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.files import NAMES, TIMES, VALUES, assert_clean, read_text, rows, text, times, units, values
from topostream import InputError


def commas(number):
    return repr(number).replace(".", ",")


def inserted(line, at):
    lines = text().splitlines(keepends=True)
    return "".join([*lines[:at], line, *lines[at:]])


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", data)
    return buffer.getvalue()


SAME_WITHOUT_A_NOTE = {
    "plain": text(),
    **{encoding: text().encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "crlf": text(end="\r\n"),
    "cr": text(end="\r"),
    "doubled cr": text(end="\r\r\n"),
    "no last line end": text().rstrip(),
    "dos end mark": text() + "\x1a",
    **{f"separator {separator!r}": text(separator=separator) for separator in (";", "\t", "|", ", ", ",\t", " ; ")},
    "quotes": text([[f'"{cell}"' for cell in row] for row in rows()]),
    "aligned": text(
        [[f'"{cell}"'.rjust(24) if " " in cell else cell.rjust(12) for cell in row] for row in rows()], " "
    ),
    "trailing separator": text(end=",\n"),
    "trailing separator in data": text().replace("\n", ",\n").replace(",\n", "\n", 1),
    "decimal comma": text(rows(number=commas), ";"),
    "decimal comma and tabs": text(rows(number=commas), "\t"),
    "quoted decimal comma": text(rows(number=lambda x: f'"{commas(x)}"')),
    "grouped by commas": text(rows(number=lambda x: f'"{x:,}"')),
    "grouped by points": text(rows(number=lambda x: f"{x:_}".replace(".", ",").replace("_", ".")), ";"),
    "grouped by spaces": text(rows(number=lambda x: f"{x:_}".replace(".", ",").replace("_", "\u00a0")), ";"),
    "exponents": text(rows(number=lambda x: f"{x:+.10E}")),
    "typographic minus": text(rows(number=lambda x: repr(x).replace("-", "−"))),
    "accountants' minus": text(rows(number=lambda x: f"({-x})" if x < 0 else repr(x))),
    "blank line": inserted("\n", 5),
    "line of spaces": inserted("   \n", 1),
    "row of separators": inserted(",,,\n", 5) + ",,,\n,,,\n",
    "comment": inserted("# restarted, 1, 2, 3\n", 50),
    "commented header": "# " + text(),
    "gzip": gzip.compress(text().encode()),
    "bzip2": bz2.compress(text().encode(), 1),
    "xz": lzma.compress(text().encode()),
    "zstd": pa.compress(text().encode(), "zstd", asbytes=True),
    "lz4": pa.compress(text().encode(), "lz4", asbytes=True),
    "zip": zipped(text()),
}
SAME_WITH_A_NOTE = {
    "title": ("Plant report 2024\n\n" + text(), "Plant report"),
    "padded title": ("Plant report,,,\n,,,\n" + text(), "Plant report"),
    "details": ("Rate,30,,\nChannels,3,,\nExported,2024-02-01,,\n" + text(), "3 lines"),
    "comments": ("# a, b, c, d\n% 1,2,3,4\n" + text(), "2 lines"),
    "comment below the header": (inserted("# calibrated\n", 1), "calibrated"),
    "stated separator": ("sep=;\n" + text(separator=";"), "sep="),
    "one label over all": ("Details,Values,,\n" + text(), "Details"),
    "date above": ("2024-02-01,,,\n" + text(), "2024-02-01"),
    "title with commas": ("Report for North, South, East, West\n\n" + text(), "Report for"),
    "total": (text() + "Total,1,2,3\n", "Total"),
    "footer": (text() + "End of export\n", "End of export"),
    "header again": (inserted(text(rows()[:1]), 100), "North"),
    "cut short": (text() + "2024-03-01 00:00:00,1.2,23", "cut short"),
    "too many cells": (inserted("2024-01-10 09:01:00,1,2,3,4,5\n", 2), "line 3"),
    "text and flags": (
        text([[*row, "ok" if k else "state", k % 2 == 0 if k else "trip"] for k, row in enumerate(rows())]),
        "state, trip",
    ),
    "line break in a remark": (
        text([[*row, '"a\nb"' if k % 9 == 1 else "c"] for k, row in enumerate(rows())]),
        "not numbers",
    ),
    "unclosed quote": (text([[*row, '"a' if k == 5 else "c"] for k, row in enumerate(rows())]), "not numbers"),
    "windows code page": (text().encode("cp1252"), "csv.encoding"),
}


@pytest.mark.parametrize("form", SAME_WITHOUT_A_NOTE)
def test_usual_forms_read_as_the_clean_file(tmp_path, form):
    table, notes = read_text(tmp_path, SAME_WITHOUT_A_NOTE[form])
    assert_clean(table)
    assert not notes


@pytest.mark.parametrize("form", SAME_WITH_A_NOTE)
def test_what_is_skipped_or_guessed_is_said(tmp_path, form):
    content, said = SAME_WITH_A_NOTE[form]
    table, notes = read_text(tmp_path, content)
    assert_clean(table)
    assert said in notes


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Напряжение шины", "Частота", "Угол фазы"]),
        ("cp932", ["母線の電圧", "周波数", "いそうかく"]),
        ("cp949", ["모선 전압", "주파수", "위상각"]),
        ("gbk", ["母线电压", "系统频率", "相位角度"]),
        ("gbk", ["电压", "电流", "流量"]),
        ("gbk", ["电流", "功率", "频率"]),
        ("gbk", ["北京", "南京", "成都"]),
        ("cp949", ["동쪽", "측정값", "부산"]),
        ("cp1250", ["Napětí", "Příkon", "Teplota °C"]),
        ("cp1250", ["Łódź", "Napięcie", "Częstotliwość"]),
        ("cp1254", ["Güç", "Akım", "Düşüş"]),
        ("cp1252", ["Genève", "Tromsø", "Málaga Nm³"]),
        ("big5", ["溫度", "濕度", "壓力"]),
    ],
)
def test_other_code_pages_are_guessed_and_take_an_option(tmp_path, encoding, names):
    content = text([["time", *names], *rows()[1:]]).encode(encoding)
    table, notes = read_text(tmp_path, content)
    np.testing.assert_array_equal(values(table), VALUES)
    assert table.schema.names[1:] == names
    assert "csv.encoding" in notes
    table, notes = read_text(tmp_path, content, options={"csv": {"encoding": encoding}})
    assert (table.schema.names[1:], notes) == (names, "")


@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_without_a_header_columns_are_numbered(tmp_path, separator):
    table, notes = read_text(tmp_path, text(VALUES.tolist(), separator))
    assert (table.schema.names, notes) == (["0", "1", "2"], "")
    np.testing.assert_array_equal(values(table), VALUES)


@pytest.mark.parametrize("header", ["0,1,2", "1,2,3", "6342800,6342900,6343100", "a,2,3"])
def test_numbers_may_name_the_columns(tmp_path, header):
    table, _ = read_text(tmp_path, header + "\n" + text(VALUES.tolist()))
    assert table.schema.names == header.split(",")
    np.testing.assert_array_equal(values(table), VALUES)


@pytest.mark.parametrize("first", ["0,0,0", "NaN,1.5,2", "NaN,NaN,NaN", "1,No Data,No Data", ",1.5,", "error,1.5,2.5"])
def test_an_odd_first_row_is_still_data(tmp_path, first):
    table, _ = read_text(tmp_path, f"a,b,c\n{first}\n" + text(VALUES.tolist()))
    assert (table.schema.names, len(table)) == (["a", "b", "c"], len(VALUES) + 1)


@pytest.mark.parametrize("stations", ["Time,North,North,South", "Time,North,,South"])
@pytest.mark.parametrize("end", ["\n", ",\n"])
def test_header_rows_join_into_names_and_units(tmp_path, stations, end):
    header = [stations.split(","), ["T", "VM", "VA", "VA"], ["sec", "KV", "DEG", "DEG"]]
    table, notes = read_text(tmp_path, text(header + [[k / 4, *row] for k, row in enumerate(VALUES.tolist())], end=end))
    assert (table.schema.names, notes) == (["time", "North VM", "North VA", "South VA"], "")
    assert units(table) == ["KV", "deg", "deg"]
    assert table["time"].to_pylist()[:2] == [0, 0.25]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Time,1,2\nT,VA,VA\nsec,DEG,DEG", ["1 VA", "2 VA"]),
        ("Time,North,South\nT,VA,VA", ["North VA", "South VA"]),
        ("Site,Passau\nRate,30\ntime,level", ["level"]),
        ("time,0.5,1.5", ["0.5", "1.5"]),
        ("time,#1,%load", ["#1", "%load"]),
    ],
)
def test_headers_that_look_like_something_else(tmp_path, header, names):
    body = [[k / 4, *row[: len(names)]] for k, row in enumerate(VALUES.tolist())]
    table, _ = read_text(tmp_path, header + "\n" + text(body))
    assert (table.schema.names, len(table)) == (["time", *names], len(VALUES))


def test_a_row_of_units_is_no_part_of_the_names(tmp_path):
    table, _ = read_text(tmp_path, inserted(",[°],m3/s,\n", 1))
    assert_clean(table)
    assert units(table) == ["deg", "m3/s", ""]


def test_row_names_without_a_header_cell_do_not_shift_the_names(tmp_path):
    table, _ = read_text(tmp_path, "a,b,c\n" + text([[f'"{k}"', *row] for k, row in enumerate(VALUES.tolist(), 1)]))
    assert table.schema.names == ["a", "b", "c"]
    np.testing.assert_array_equal(values(table), VALUES)


def test_one_column_with_decimal_commas_is_not_two(tmp_path):
    table, _ = read_text(tmp_path, "level\n" + "".join(f"{commas(x)}\n" for x in VALUES[:, 0].tolist()))
    np.testing.assert_array_equal(values(table), VALUES[:, :1])


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "NULL", "#DIV/0!", "-", "-9999", "Bad Input"])
def test_a_missing_cell_costs_only_itself(tmp_path, cell):
    content = rows()
    content[7][2] = cell
    table, notes = read_text(tmp_path, text(content), options={"csv": {"missing": -9999}})
    expected = VALUES.copy()
    expected[6, 1] = np.nan
    np.testing.assert_array_equal(values(table), expected)
    assert ("Süd" in notes and "line 8: 'Bad Input'" in notes) == (cell == "Bad Input")


def test_a_run_of_empty_rows_stays_a_gap_without_a_time_column(tmp_path):
    table, _ = read_text(tmp_path, "a,b\n1.5,2\n,\n3.5,4\n,\n,\n,\n5.5,6\n,\n,\n")
    assert table["a"].to_pylist() == [1.5, 3.5, None, None, None, 5.5]


def test_types_hold_far_past_the_first_block(tmp_path):
    content = "a,b,late\n" + "1,20,\n3,41,\n" * 150_000 + "1.5,oops,7\n"
    table, notes = read_text(tmp_path, content)
    assert (len(table), table.slice(300_000).to_pylist()) == (300_001, [{"a": 1.5, "b": None, "late": 7}])
    assert "line 300002: 'oops'" in notes


def test_an_ambiguous_mark_is_asked_about(tmp_path):
    content = "a;b\n" + "987;1.012\n1.234;998\n" * 5
    with pytest.raises(InputError, match=r"--set csv\.decimal"):
        read_text(tmp_path, content)
    assert read_text(tmp_path, content, options={"csv": {"decimal": ","}})[0]["a"].to_pylist()[:2] == [987, 1234]


def test_options_overrule_what_is_detected(tmp_path):
    content = "9:9:9\n" * 3 + "10:20:30\n" + text(VALUES.round().astype(int).tolist(), ":")
    table, _ = read_text(tmp_path, content, options={"csv": {"separator": ":", "skip_rows": 3, "header_rows": 1}})
    assert table.schema.names == ["10", "20", "30"]
    np.testing.assert_array_equal(values(table), VALUES.round())


@pytest.mark.parametrize(
    "option", [{"encoding": "klingon"}, {"encoding": "hex"}, {"separator": ";;"}, {"timezone": "Mars"}]
)
def test_a_bad_option_is_named(tmp_path, option):
    with pytest.raises(InputError, match=next(iter(option))):
        read_text(tmp_path, text(), options={"csv": option})


def test_text_under_the_name_of_a_workbook_is_read(tmp_path):
    assert_clean(read_text(tmp_path, text(separator="\t"), "export.XLS")[0])


@given(
    separator=st.sampled_from(",;\t|"),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    number=st.sampled_from([repr, commas]),
    title=st.booleans(),
    length=st.integers(1, 40),
)
def test_forms_combine(tmp_path_factory, separator, end, encoding, number, title, length):
    quoted = [[f'"{cell}"' if separator in cell else cell for cell in row] for row in rows(number=number)[: length + 1]]
    content = text([["Export 7"], []] * title + quoted, separator, end).encode(encoding)
    table, _ = read_text(tmp_path_factory.mktemp("forms"), content)
    assert (table.schema.names[1:], times(table)) == (NAMES, TIMES[:length])
    np.testing.assert_array_equal(values(table), VALUES[:length])
