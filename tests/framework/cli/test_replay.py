import json
import os
import pty
import subprocess
import sys
import time
from contextlib import suppress

import pyarrow.parquet as pq
import pytest

from support.live import RING, coupled, pairs, pairs_in, timed
from topostream import InputError
from topostream.live.pacing import paced, parse_speed

ROWS = timed(coupled((3000, RING), (1550, RING[1:])))
REAL = ("--resolver", "real")


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    pq.write_table(ROWS, path := tmp_path_factory.mktemp("replay") / "ring.parquet")
    return path


def test_json_is_a_topology_a_line_and_changes_reach_the_outputs(cli, recording, tmp_path):
    outputs = ("-o", tmp_path / "changes.jsonl", "-o", tmp_path / "latest.json")
    result = cli("replay", recording, "--window", "2min", "--every", "10s", "--speed", "max", "--json", *REAL, *outputs)
    updates = [json.loads(line) for line in result.stdout.splitlines()]
    assert [update["graph"]["samples"] for update in updates] == [*range(300, 4550, 300), 4550]
    (change,) = [change for update in updates for change in update["graph"]["changes"]]
    assert change == {"kind": "edge_removed", "source": "a", "target": "b"}
    assert pairs_in(updates[-1]) == pairs(RING[1:])
    assert change.items() < json.loads((tmp_path / "changes.jsonl").read_text()).items()
    assert json.loads((tmp_path / "latest.json").read_text()) == updates[-1]


def test_a_terminal_gets_a_live_view(recording):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "topostream", "replay", recording, "--speed", "60", *REAL]
    process = subprocess.Popen(command, stdout=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    screen = b""
    with suppress(OSError):
        while chunk := os.read(ours, 65536):
            screen += chunk
    os.close(ours)
    assert process.wait() == 0
    assert b"Waiting for rows" in screen
    assert b"\x1b[2K" in screen
    assert b"from 4,550 samples" in screen


def test_a_duration_needs_a_rate(cli, tmp_path):
    pq.write_table(ROWS.drop_columns("time"), path := tmp_path / "untimed.parquet")
    result = cli("replay", path, "--every", "10s")
    assert (result.returncode, "--rate" in result.stderr, result.stdout) == (2, True, "")


def test_no_row_comes_before_its_time():
    started, rows = time.monotonic(), 0
    for batch in paced(ROWS.slice(0, 900).to_batches(), 30, parse_speed("100x")):
        rows += batch.num_rows
        assert time.monotonic() - started >= (rows - 1) / 3000
    assert rows == 900


@pytest.mark.parametrize("speed", ["0", "-1", "nan", "fast"])
def test_a_bad_speed_is_refused(speed):
    with pytest.raises(InputError, match="or max"):
        parse_speed(speed)
