import numpy as np
import openpyxl
import pytest
import xlwt

from support.files import NAMES, TIMES, VALUES, assert_clean, read, rows, units, values
from topostream import InputError

CELLS = [["time", *NAMES]] + [[time, *row] for time, row in zip(TIMES, VALUES.tolist(), strict=True)]


def save(folder, **sheets):
    book = openpyxl.Workbook()
    for name, content in sheets.items():
        sheet = book.create_sheet(name)
        for row in content:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


@pytest.mark.parametrize(
    "content",
    [
        CELLS,
        rows(),
        rows(number=lambda x: repr(x).replace(".", ",")),
        [[], [None, "Plant report"], [], *([None, *row] for row in CELLS), [], [None, "Total", 1, 2, 3]],
        [["date", "time", *NAMES]] + [[row[0].date(), row[0].time(), *row[1:]] for row in CELLS[1:]],
    ],
    ids=["cells", "text", "text with commas", "offset under a title", "date and time apart"],
)
def test_a_sheet_reads_as_the_clean_file(tmp_path, content):
    assert_clean(read(save(tmp_path, About=[["Measured in 2024"]], Data=content))[0])


def test_the_old_format_is_read(tmp_path):
    book = xlwt.Workbook()
    sheet, dated = book.add_sheet("Data"), xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm:ss")
    for line, row in enumerate(CELLS):
        for column, cell in enumerate(row):
            sheet.write(line, column, cell, xlwt.Style.default_style if column else dated)
    book.save(tmp_path / "book.xls")
    assert_clean(read(tmp_path / "book.xls")[0])


def test_merged_group_labels_reach_their_columns(tmp_path):
    header = [["North", None, "South"], ["VM", "VA", "VA"], ["kV", "deg", "deg"]]
    table, _ = read(save(tmp_path, Data=header + VALUES.tolist()))
    assert (table.schema.names, units(table)) == (["North VM", "North VA", "South VA"], ["kV", "deg", "deg"])


def test_three_decimals_are_not_thousands(tmp_path):
    numbers = [[987, 1.012], [1.234, 998]] * 5
    np.testing.assert_array_equal(values(read(save(tmp_path, Data=[["a", "b"], *numbers]))[0]), numbers)


def test_the_largest_sheet_is_read_unless_another_is_chosen(tmp_path):
    path = save(tmp_path, Summary=CELLS[:5], Data=CELLS)
    table, notes = read(path)
    assert_clean(table)
    assert "Summary" in notes
    assert len(read(path, options={"excel": {"sheet": "Summary"}})[0]) == 4
    with pytest.raises(InputError, match=r"no sheet 'Dta'.*Summary, Data"):
        read(path, options={"excel": {"sheet": "Dta"}})
