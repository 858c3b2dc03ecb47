import contextlib
import gzip

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from support.files import assert_clean, clean_table, read, read_text, values
from topostream import InputError
from topostream_plugins.sources.files.arrow import ipc


def serialized(form, table=None, rows=70, **options):
    table, sink = table or clean_table(), pa.BufferOutputStream()
    new_writer = {"parquet": pq.ParquetWriter, "file": pa.ipc.new_file, "stream": pa.ipc.new_stream}[form]
    with new_writer(
        sink, table.schema, **({"options": pa.ipc.IpcWriteOptions(**options)} if options else {})
    ) as writer:
        for batch in table.to_batches(rows):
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


@pytest.fixture
def every_batch_is_large(monkeypatch):
    monkeypatch.setattr(ipc, "HELD_BYTES", 100)


@pytest.mark.usefixtures("every_batch_is_large")
@pytest.mark.parametrize("form", ["file", "stream"])
@pytest.mark.parametrize("compression", [None, "lz4", "zstd"])
def test_a_large_arrow_batch_reads_the_same(tmp_path, form, compression):
    states = pa.array([f"state {k % 40}" for k in range(300)]).dictionary_encode()
    stored = clean_table().append_column("state", states).append_column("spare", pa.nulls(300, pa.string()))
    assert_clean(read_text(tmp_path, serialized(form, stored, compression=compression), "x.arrow")[0])


@pytest.mark.parametrize("write", [pl.DataFrame.write_ipc, pl.DataFrame.write_ipc_stream])
def test_what_polars_writes_with_its_categories(tmp_path, write):
    write(pl.DataFrame(clean_table()).with_columns(state=pl.lit("on", pl.Categorical)), tmp_path / "x.arrow")
    table, notes = read(tmp_path / "x.arrow")
    assert_clean(table)
    assert "not numbers: state" in notes


@pytest.mark.parametrize("form", ["file", "stream"])
@pytest.mark.parametrize("rows", [10**7, 10**5], ids=["one batch", "many"])
def test_arrow_that_expands_a_thousandfold_is_refused(tmp_path, form, rows):
    content = serialized(form, pa.table({"a": np.zeros(10**7)}), rows, compression="zstd")
    with pytest.raises(InputError, match="decompressed size"):
        read_text(tmp_path, content, "x.arrow")


@pytest.mark.parametrize("form", ["file", "stream"])
def test_dead_channels_and_a_dead_start_are_no_reason_to_refuse(tmp_path, form):
    dead = np.zeros(220_000)
    live = np.concatenate([dead[:190_000], np.random.default_rng(0).normal(size=30_000)])
    stored = pa.table([live, -live, 2 * live, *[dead] * 47], list(map(str, range(50))))
    table, _ = read_text(tmp_path, serialized(form, stored, 2**16, compression="zstd"), "x.arrow")
    np.testing.assert_array_equal(values(table.select([0])), live[:, None])


@pytest.mark.usefixtures("every_batch_is_large")
@pytest.mark.parametrize("form", ["file", "stream"])
def test_damage_to_compressed_arrow_never_escapes_as_another_error(tmp_path, form):
    sound, rng = serialized(form, clean_table()[:10], compression="zstd"), np.random.default_rng(0)
    assert len(read_text(tmp_path, sound, "x.arrow")[0]) == 10
    for _ in range(100):
        damaged = bytearray(sound)
        damaged[rng.integers(len(sound))] = rng.choice([0, 127, 255, rng.integers(32)])
        with contextlib.suppress(InputError):
            read_text(tmp_path, bytes(damaged), "x.arrow")


def test_damaged_metadata_of_pandas_costs_nothing(tmp_path):
    content = serialized("parquet", clean_table().replace_schema_metadata({b"pandas": b'{"index\xff', b"\xff": b""}))
    assert_clean(read_text(tmp_path, content, "x.parquet")[0])
