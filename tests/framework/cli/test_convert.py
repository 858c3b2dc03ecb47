import signal
import subprocess
import sys
import time

import numpy as np
import pyarrow.parquet as pq
import pytest

from support import warm_start
from support.files import NAMES, TIMES, assert_clean, clean_table, rows, text, times, units
from topostream import InputError, Recording
from topostream.engine.saving import save

FEED = """
import itertools, pathlib, time
import pyarrow as pa
import topostream
from topostream import cli
from topostream.plugin_api import registry

class Ticker(topostream.Source):
    name = "ticker"

    def claims(self, location):
        return location == "ticker://"

    def open(self, location):
        def batches():
            for k in itertools.count():
                yield pa.record_batch({"time": [k / 100], "a": [k % 7 / 2]})
                if k == 100:
                    pathlib.Path("running").touch()
                time.sleep(0.002)
        return topostream.Recording(pa.schema({"time": "f8", "a": "f8"}), batches(), live=True)

registry.installed().entries.append(registry.Entry(Ticker, "test"))
cli.main()
"""


def test_raw_values_of_every_quantity_are_kept_with_their_units(cli, tmp_path):
    content = [["n", "time", "North [Deg]", "Süd [kV]", "East side [Hz]", "STAT"]]
    content += [[k, *row, 0] for k, row in enumerate(rows()[1:])]
    result = cli("convert", "-", tmp_path / "out.parquet", input=text(content))
    assert (result.returncode, result.stdout) == (0, "")
    assert all(word in result.stderr for word in ("row counter", "STAT", "300 rows of 3 channels"))
    assert_clean(table := pq.read_table(tmp_path / "out.parquet"))
    assert units(table) == ["deg", "kV", "Hz"]


def test_columns_and_times_can_be_chosen(cli, tmp_path):
    pq.write_table(clean_table(), tmp_path / "in.parquet")
    cli("convert", "in.parquet", "out.parquet", "--columns", "N*", "--from", TIMES[5], "--to", TIMES[9], cwd=tmp_path)
    table = pq.read_table(tmp_path / "out.parquet")
    assert (table.schema.names, times(table)) == (["time", NAMES[0]], TIMES[5:9])


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["old.parquet", "./old.parquet"], "replace an input"),
        ([".", "old.parquet"], "replace an input"),
        (["old.parquet", "bad.csv"], "then a local Parquet file"),
        (["bad.csv", "old.parquet"], "is not day-first"),
    ],
)
def test_a_refusal_leaves_every_file_as_it_was(cli, tmp_path, arguments, said):
    pq.write_table(clean_table(), tmp_path / "old.parquet")
    (tmp_path / "bad.csv").write_text("date,a\n" + "13/01/2024,1.5\n" * 100_000 + "01/14/2024,1.5\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = cli("convert", *arguments, cwd=tmp_path)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert said in result.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("ending", ["--rows", signal.SIGINT, signal.SIGTERM])
def test_a_feed_ends_in_a_whole_file(tmp_path, ending):
    python = sys.executable if ending == signal.SIGINT else warm_start.python()
    command = [python, "-c", FEED, "convert", "ticker://", "out.parquet"]
    with subprocess.Popen(command + ["--rows", "101"] * (ending == "--rows"), cwd=tmp_path) as process:
        if ending != "--rows":
            while not (tmp_path / "running").exists() and process.poll() is None:
                time.sleep(0.05)
            process.send_signal(ending)
    assert process.returncode == 0
    stamps = pq.read_table(tmp_path / "out.parquet")["time"]
    assert len(stamps) == 101 if ending == "--rows" else len(stamps) > 100
    np.testing.assert_array_equal(stamps, np.arange(len(stamps)) / 100)


def test_a_feed_that_fails_keeps_its_rows(tmp_path):
    def feed():
        yield from clean_table().to_batches(7)
        raise InputError("The device went away.")

    with pytest.raises(InputError, match=r"went away\. The 300 rows"):
        save(Recording(clean_table().schema, feed(), live=True), tmp_path / "out.parquet")
    assert_clean(pq.read_table(tmp_path / "out.parquet"))
