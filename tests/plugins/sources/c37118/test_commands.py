"""A simulated grid, sent as one concentrator's frames, through the commands."""

import json
import struct

import numpy as np
import pyarrow.parquet as pq
import pytest
from pyc37.frame import ConfigFrame2

from support.pmu import START, ScriptedDevice
from topostream import learn, simulate
from topostream_plugins.sources.c37118.frames import Frame, FrameType

ROWS, RATE = 6000, 30
GRID = simulate.swing(6, seed=0).table(ROWS)
BUSES = GRID.column_names[1:]


@pytest.fixture(scope="module")
def traffic():
    """The configuration frame, and the data frames."""
    n = len(BUSES)
    block = (True, True, True, True), 1, 0, 0, ["V1"], [(1, "v")], [], [], 60, 1
    described = ConfigFrame2(1, 10**6, n, list(BUSES), list(range(1, n + 1)), *([item] * n for item in block), RATE)
    frames = []
    for k, angles in enumerate(np.radians(np.column_stack(GRID.columns[1:]))):
        body = b"".join(struct.pack(">H4f", 0, 1e5, angle, 60, 0) for angle in angles)
        frames.append(Frame(FrameType.DATA, 1, START + k // RATE, k % RATE * 10**6 // RATE, body).encode())
    return described.convert2bytes(), b"".join(frames)


def assert_is_the_grid(result):
    assert result.returncode == 0, result.stderr
    graph = json.loads(result.stdout.splitlines()[-1])
    found = {frozenset(edge[end].removesuffix(".V1.angle") for end in ("source", "target")) for edge in graph["edges"]}
    assert graph["graph"]["samples"] == ROWS
    assert found
    assert found == learn(GRID, resolver="real").pairs


def test_learn_from_a_feed(cli, traffic):
    with ScriptedDevice(cfg2=traffic[:1], start=traffic[1:]) as device:
        result = cli("learn", f"c37118://{device.address}?id=1", "--duration", ROWS, "--resolver", "real", "--json")
    assert_is_the_grid(result)


def test_replay_a_dump(cli, traffic, tmp_path):
    (tmp_path / "grid.bin").write_bytes(b"".join(traffic))
    result = cli("replay", tmp_path / "grid.bin", "--every", ROWS, "--speed", "max", "--resolver", "real", "--json")
    assert_is_the_grid(result)


def test_convert_a_feed(cli, traffic, tmp_path):
    with ScriptedDevice(cfg2=traffic[:1], start=traffic[1:]) as device:
        result = cli("convert", f"c37118://{device.address}?id=1", tmp_path / "out.parquet", "--duration", ROWS)
    assert result.returncode == 0, result.stderr
    table = pq.read_table(tmp_path / "out.parquet")
    assert table.schema.field("bus1.V1.angle").metadata[b"unit"] == b"deg"
    np.testing.assert_allclose(table["bus1.V1.angle"], GRID["bus1"], atol=1e-4)
