import contextlib
import gzip
import os
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from support.files import read, read_text, text
from topostream import InputError
from topostream.testing import check_plugin
from topostream_plugins.sources.files import Csv, Excel, Matlab, Npy, topostream_sources

each_source = pytest.mark.parametrize("source", [source() for source in topostream_sources()], ids=lambda s: s.name)


@each_source
def test_the_source_conforms(source):
    check_plugin(source)


@each_source
def test_a_missing_or_empty_file_gets_one_message(tmp_path, source):
    path = tmp_path / f"x{source.suffixes[0]}"
    with pytest.raises(InputError, match=f"no file {path}"):
        read(path)
    path.touch()
    with pytest.raises(InputError, match=f"{path}. The file is empty"):
        read(path)


@each_source
def test_damage_never_escapes_as_another_error(tmp_path, source):
    path = Path(source.example(tmp_path))
    sound, rng = np.frombuffer(path.read_bytes(), np.uint8), np.random.default_rng(0)
    assert read(path)[0].num_rows == 20
    for _ in range(15):
        damaged = sound[: rng.choice([len(sound), rng.integers(1, len(sound))])].copy()
        damaged[rng.integers(len(damaged), size=2)] = rng.integers(32, 127, size=2)
        path.write_bytes(damaged.tobytes())
        with contextlib.suppress(InputError):
            read(path)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("time,a,b\n", "no rows of numbers"),
        ("\n\n\n", "no rows of numbers"),
        (np.random.default_rng(0).bytes(5000), "not text"),
        (gzip.compress(text().encode())[:-500], "cut short"),
    ],
    ids=["header only", "blank", "binary", "cut gzip"],
)
def test_unusable_text_names_the_cause(tmp_path, content, said):
    with pytest.raises(InputError, match=said):
        read_text(tmp_path, content)


def repeated_gzip(start, piece):
    """A gigabyte once decompressed."""
    return gzip.compress(start) + gzip.compress(piece * (2**24 // len(piece))) * 64


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: repeated_gzip(b"a,b\n", b"1"), "line is longer than the limit of 4 MiB"),
        (lambda: repeated_gzip(b"a,b\n", b"1.00000000000000,2.0000000000000\n"), "decompressed size"),
        (lambda: repeated_gzip(b"a,b\n", b"\n"), "no rows of numbers|decompressed size"),
        (lambda: ("a," * 500_000 + "a\n" + "1," * 500_000 + "1\n").encode(), "limit is 20,000"),
        (lambda: ("a " * 500_000 + "a\n" + "1 " * 500_000 + "1\n").encode(), "limit is 20,000"),
    ],
    ids=["line", "rows", "blank lines", "columns", "spaced columns"],
)
def test_past_a_limit_text_is_refused_in_little_memory(tmp_path, make, said):
    content = make()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=said):
            read_text(tmp_path, content)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_rows_that_expand_past_the_limit_are_refused_before_any_is_parsed(tmp_path):
    (path := tmp_path / "rows.csv.gz").write_bytes(repeated_gzip(b"a,b\n", b"1,2\n"))
    with pytest.raises(InputError, match="decompressed size"):
        Csv().open(str(path))


def test_parquet_that_expands_a_thousandfold_is_refused(tmp_path):
    pq.write_table(pa.table({"a": pa.nulls(10**7, pa.int8())}), tmp_path / "x.parquet")
    with pytest.raises(InputError, match="decompressed size"):
        read(tmp_path / "x.parquet")


@pytest.mark.parametrize("name", ["dense.xlsx", "dense.npz", "dense.csv.zip"])
def test_an_archive_that_expands_a_thousandfold_is_refused(tmp_path, name):
    with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(70 << 20))
    with pytest.raises(InputError, match="decompressed size"):
        read(tmp_path / name)


@pytest.mark.parametrize("source", [Excel(), Npy(), Matlab()], ids=lambda source: source.name)
def test_a_format_that_needs_a_whole_file_may_come_by_pipe_or_url(tmp_path, monkeypatch, source):
    path = Path(source.example(tmp_path))
    expected, _ = read(path)
    assert read(path.as_uri())[0] == expected
    outlet, inlet = os.pipe()
    os.write(inlet, path.read_bytes())
    os.close(inlet)
    with os.fdopen(outlet) as pipe:
        monkeypatch.setattr("sys.stdin", pipe)
        assert read("-")[0] == expected
