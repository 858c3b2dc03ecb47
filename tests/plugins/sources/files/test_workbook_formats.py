"""Workbooks as other programs than openpyxl store them, and sheets that are read in many slices."""

import re
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, to_excel

from support.files import NAMES, TIMES, VALUES, assert_clean, clean_table, read, read_text, rows, values
from topostream import InputError
from topostream_plugins.sources.files.workbook import ods, xlsx
from topostream_plugins.sources.files.workbook.sheet import zipped

FRAME = clean_table().to_pandas()


@pytest.fixture(autouse=True)
def small_slices(monkeypatch):
    monkeypatch.setattr(xlsx, "SLICE_BYTES", 3000)
    monkeypatch.setattr(ods, "SLICE_BYTES", 3000)


def parts_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.mark.parametrize(("name", "engine"), [("x.xlsx", "xlsxwriter"), ("x.xlsm", "openpyxl"), ("x.ods", "odf")])
@pytest.mark.parametrize("kind", ["M8[ns]", str])
def test_what_pandas_writes(tmp_path, name, engine, kind):
    with pd.ExcelWriter(tmp_path / name, engine=engine) as writer:
        FRAME[:4].to_excel(writer, sheet_name="R&D", index=False)
        FRAME.astype({"time": kind}).to_excel(writer, sheet_name="Data", index=False, startrow=2, startcol=1)
    table, notes = read(tmp_path / name)
    assert_clean(table)
    assert notes == "Read the sheet Data, and not R&D. Choose with --set excel.sheet=NAME."


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [(rb' r="[A-Z]*\d+"', b""), (rb"<(/?)(?=\w)", rb"<\1x:"), (rb"(</?(row|c|v|si)\b)", rb"\n  \1"), (b'"', b"'")],
    ids=["no places", "namespace prefix", "indented", "single quotes"],
)
def test_the_xml_may_be_spelled_otherwise(tmp_path, pattern, replacement):
    content = pd.DataFrame(rows())
    content.iloc[250, 1] = "oops"
    content.to_excel(tmp_path / "x.xlsx", engine="xlsxwriter", index=False, header=False)
    parts = parts_of(tmp_path / "x.xlsx")
    for name in ("xl/worksheets/sheet1.xml", "xl/sharedStrings.xml"):
        parts[name] = re.sub(pattern, replacement, parts[name]).replace(b"\n  </v>", b"</v>")
    table, notes = read_text(tmp_path, zipped(parts), "y.xlsx")
    np.testing.assert_array_equal(np.delete(values(table), 249, 0), np.delete(VALUES, 249, 0))
    assert "line 251: 'oops'" in notes


def book_of(content):
    book = openpyxl.Workbook()
    for row in content:
        book.active.append(row)
    return book


def test_dates_may_count_from_1904(tmp_path):
    book = book_of([["time", *NAMES], *FRAME.to_numpy().tolist()])
    book.epoch = CALENDAR_MAC_1904
    book.save(tmp_path / "x.xlsx")
    assert_clean(read(tmp_path / "x.xlsx")[0])


@pytest.mark.parametrize("place", ["XFD1", "M1200", "XFD1000000"])
def test_a_stray_cell_costs_no_row(tmp_path, place):
    samples = np.tile(VALUES, (5, 1))
    book = book_of([NAMES, *samples.tolist()])
    book.active[place] = 1
    book.save(tmp_path / "x.xlsx")
    table, notes = read(tmp_path / "x.xlsx")
    np.testing.assert_array_equal(values(table), samples)
    assert "no name" in notes


def test_empty_rows_stay_a_gap_between_slices(tmp_path):
    book_of([NAMES, *VALUES[:100].tolist(), *[[]] * 5, *VALUES[100:].tolist()]).save(tmp_path / "x.xlsx")
    np.testing.assert_array_equal(values(read(tmp_path / "x.xlsx")[0]), np.insert(VALUES, [100] * 5, np.nan, axis=0))


def test_a_sheet_that_is_cut_short_is_refused(tmp_path):
    book_of(rows()).save(tmp_path / "x.xlsx")
    parts = parts_of(tmp_path / "x.xlsx")
    parts["xl/worksheets/sheet1.xml"] = parts["xl/worksheets/sheet1.xml"][:-5000]
    with pytest.raises(InputError, match="ends inside a sheet"):
        read_text(tmp_path, zipped(parts), "y.xlsx")


def open_document(*repeated_rows):
    """Each row is how often it repeats, and its cells, each of which is how often that repeats and its value."""

    def cell(count, value):
        content = "" if value is None else f'office:value-type="float" office:value="{value}"'
        return f'<table:table-cell table:number-columns-repeated="{count}" {content}/>'

    body = "".join(
        f'<table:table-row table:number-rows-repeated="{count}">{"".join(cell(*c) for c in cells)}</table:table-row>'
        for count, cells in repeated_rows
    )
    content = f'<office:spreadsheet><table:table table:name="A">{body}</table:table></office:spreadsheet>'
    return zipped({"content.xml": content.encode()})


def test_an_open_document_repeats_cells_and_rows(tmp_path):
    rest = (16_382, None)
    content = open_document((2, [(2, 1.5), rest]), (2, [rest]), (1, [(1, 2.5), (1, 3.5), rest]), (10**6, [rest]))
    assert read_text(tmp_path, content, "x.ods")[0]["1"].to_pylist() == [1.5, 1.5, None, None, 3.5]
    with pytest.raises(InputError, match="limit"):
        read_text(tmp_path, open_document((10**6, [(10**4, 1.5)])), "x.ods")


def test_the_binary_format_is_read(tmp_path):
    """No library writes it, so these are its records by hand."""

    def record(kind, data=b""):
        return (bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])) + bytes([len(data)]) + data

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    def cell(column, value):
        place = struct.pack("<II", column, 0)
        return record(6, place + wide(value)) if isinstance(value, str) else record(5, place + struct.pack("<d", value))

    content = [["date", *NAMES], *([to_excel(t), *row] for t, row in zip(TIMES, VALUES.tolist(), strict=True))]
    cells = b"".join(
        record(0, struct.pack("<I13x", line)) + b"".join(map(cell, range(4), row)) for line, row in enumerate(content)
    )
    parts = {
        "xl/workbook.bin": record(131) + record(156, bytes(8) + wide("r1") + wide("Data")) + record(144) + record(132),
        "xl/worksheets/sheet1.bin": b"".join(
            [record(129), record(148, struct.pack("<4I", 0, 300, 0, 3)), record(145), cells, record(146), record(130)]
        ),
    }
    for name, links in xlsx.package(b"").items():
        if name.endswith(".rels"):
            parts[name.replace(".xml", ".bin")] = links.replace(b".xml", b".bin")
    assert_clean(read_text(tmp_path, zipped(parts), "x.xlsb")[0])
