import gzip

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from support.files import assert_clean, clean_table, read, read_text


def serialized(form):
    table, sink = clean_table(), pa.BufferOutputStream()
    new_writer = {"parquet": pq.ParquetWriter, "file": pa.ipc.new_file, "stream": pa.ipc.new_stream}[form]
    with new_writer(sink, table.schema) as writer:
        for batch in table.to_batches(70):
            writer.write_batch(batch)
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize(
    ("form", "name"),
    [
        ("parquet", "x.parquet"),
        ("file", "x.feather"),
        ("stream", "x.arrows"),
        ("stream", "x.arrow"),
        ("parquet", "x.csv"),
    ],
)
def test_a_file_is_known_by_its_content(tmp_path, form, name):
    table, notes = read_text(tmp_path, serialized(form), name)
    assert_clean(table)
    assert not notes
    assert_clean(read((tmp_path / name).as_uri() if name != "x.csv" else tmp_path / name)[0])


def test_a_compressed_file_is_unpacked(tmp_path):
    assert_clean(read_text(tmp_path, gzip.compress(serialized("parquet")), "x.parquet.gz")[0])


@pytest.mark.parametrize("form", ["parquet", "file", "stream"])
def test_standard_input_may_be_binary(cli, tmp_path, form):
    result = cli("convert", "-", tmp_path / "out.parquet", input=serialized(form), text=False)
    assert result.returncode == 0, result.stderr
    assert_clean(pq.read_table(tmp_path / "out.parquet"))
