"""Text and sheets with one row a channel."""

import numpy as np
import pytest

from support.files import NAMES, VALUES, assert_clean, clean_table, read, read_text, rows, text, values

ACROSS = list(zip(*rows(), strict=True))


@pytest.mark.parametrize("title", ["", "Plant report\nSite;North\n\n"])
def test_a_row_of_times_shows_it(tmp_path, title):
    table, notes = read_text(tmp_path, title + text(ACROSS, ";"))
    assert_clean(table)
    assert "csv.samples=rows" in notes
    assert ("Plant report" in notes) == bool(title)


def test_a_frame_that_was_saved_transposed(tmp_path):
    frame = clean_table().to_pandas().set_index("time")
    frame.T.to_excel(tmp_path / "x.xlsx")
    assert_clean(read(tmp_path / "x.xlsx")[0])
    table, _ = read_text(tmp_path, frame.reset_index(drop=True).T.to_csv())
    assert table.schema.names == NAMES
    np.testing.assert_array_equal(values(table), VALUES)


def test_a_bare_matrix_may_be_wider_than_the_limit_on_columns(tmp_path):
    samples = np.random.default_rng(0).normal(size=(25_000, 3)).round(4)
    np.savetxt(tmp_path / "x.txt", samples.T, "%.4f")
    np.testing.assert_array_equal(values(read(tmp_path / "x.txt")[0]), samples)


def test_a_fault_is_placed_by_its_column_and_a_short_row_ends_in_empty_cells(tmp_path):
    content = [list(row) for row in ACROSS]
    content[1][7], content[2] = "oops", content[2][:100]
    table, notes = read_text(tmp_path, text(content))
    assert "column 8: 'oops'" in notes
    assert [table[name].null_count for name in NAMES] == [1, 201, 0]


@pytest.mark.parametrize("form", ["names", "seconds", "dates"])
def test_a_short_file_of_many_channels_is_not_turned(tmp_path, form):
    body = np.random.default_rng(0).normal(size=(10, 400)).tolist()
    stamps = {"names": [], "seconds": ["1700000000.{}"], "dates": ["2024-01-01 00:00:0{}"]}[form]
    header = [[f"bus{k}" for k in range(400)]] * (form == "names")
    table, _ = read_text(tmp_path, text(header + [[s.format(k) for s in stamps] + row for k, row in enumerate(body)]))
    np.testing.assert_array_equal(values(table), body)


def test_the_option_decides_either_way(tmp_path):
    small = read_text(tmp_path, text(VALUES[:20].T.tolist()), options={"csv": {"samples": "columns"}})
    assert (values(small[0]).tolist(), small[1]) == (VALUES[:20].tolist(), "")
    assert read_text(tmp_path, text(VALUES.T.tolist()), options={"csv": {"samples": "rows"}})[0].shape == (3, 300)
