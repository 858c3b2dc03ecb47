import math
import socket
import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import psutil
import pytest

from support.pmu import CONFIGURATION_CHANGE, Pmu, ScriptedDevice, connected, frame_numbers, free_port, take
from topostream import InputError
from topostream_plugins.sources.c37118 import C37118

PMU = Pmu()
ANGLE = "North.V1.angle"

# pyc37 forks for each client, so it gets a process of its own. It sends the standard's example frame.
PYC37 = """
import select, sys
from pyc37.pmu import Pmu
pmu = Pmu(port=int(sys.argv[1]), ip="127.0.0.1")
pmu.logger.setLevel("CRITICAL")
pmu.run()
print("ready", flush=True)
while not select.select([sys.stdin], [], [], 0.03)[0]:
    pmu.send(pmu.ieee_data_sample)
"""


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_against_pyc37():
    port = free_port()
    with subprocess.Popen(
        [sys.executable, "-c", PYC37, str(port)], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as pmu:
        while b"ready" not in (line := pmu.stdout.readline()):
            assert line
        with connected(f"c37118://127.0.0.1:{port}?id=7734", quantities="all") as recording:
            row = take(recording, 5).to_pylist()[-1]
        pmu.communicate()
    assert recording.live
    assert abs(row["time"].timestamp() - time.time()) < 60
    expected = {
        "VA.magnitude": 14635 * 9.15527,
        "VB.angle": math.degrees(math.atan2(-12676, -7318)),
        "I1.magnitude": 1092 * 0.45776,
        "frequency": 62.5,
        "ANALOG2": 1000,
        "digital1": 0x3C12,
    }
    assert {name: row[f"Station A.{name}"] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_asks_for_the_configuration_then_data_and_says_stop(transport):
    with ScriptedDevice(cfg2=[PMU.configuration()], start=[PMU.stream(range(9))], udp=transport == "udp") as device:
        with connected(f"c37118://{device.address}?id=7&transport={transport}") as recording:
            assert frame_numbers(take(recording, 9)[ANGLE]) == list(range(9))
        eventually(lambda: "stop" in device.commands)
    assert list(dict.fromkeys(device.commands)) == ["cfg2", "start", "stop"]


def test_lost_udp_commands_are_repeated():
    with (
        ScriptedDevice(cfg2=[b"", PMU.configuration()], start=[b"", PMU.data(4)], udp=True) as device,
        connected(f"c37118://{device.address}?transport=udp") as recording,
    ):
        assert frame_numbers(take(recording, 1)[ANGLE]) == [4]


def test_reconnects_with_growing_pauses():
    cfg2 = [PMU.configuration(), None, None, PMU.configuration()]
    with (
        ScriptedDevice(cfg2=cfg2, start=[None, PMU.stream(range(3))]) as device,
        connected(f"c37118://{device.address}?id=7") as recording,
    ):
        assert frame_numbers(take(recording, 3)[ANGLE]) == [0, 1, 2]
    assert (np.diff(device.connections) >= [0.2, 0.4, 0.8]).all()
    assert "was lost" in recording.notes[0]


def test_reconnects_to_a_device_that_falls_silent():
    with (
        ScriptedDevice(cfg2=[PMU.configuration()] * 9, start=[PMU.data(0), PMU.data(1)]) as device,
        connected(f"c37118://{device.address}?id=7", timeout=1.5) as recording,
    ):
        assert frame_numbers(take(recording, 2)[ANGLE]) == [0, 1]
    assert len(device.connections) == 2


@pytest.mark.parametrize(("before", "after"), [(0, CONFIGURATION_CHANGE), (CONFIGURATION_CHANGE, 0)])
def test_a_flagged_change_of_scale_is_read_again_before_it_is_used(before, after):
    old = Pmu(floats=False)
    new = replace(old, step=2 * old.step)
    frames = old.data(0, status=before) + new.data(1, status=after) + new.data(2, status=after)
    with (
        ScriptedDevice(cfg2=[old.configuration(), new.configuration()], start=[frames]) as device,
        connected(f"c37118://{device.address}?id=7", quantities="voltage_magnitude") as recording,
    ):
        assert take(recording, 3)["North.V1.magnitude"].to_pylist() == pytest.approx([230, 460, 460])


def test_an_unflagged_change_of_layout_keeps_the_columns():
    new = Pmu(phasors=("V0", "V1"))
    with (
        ScriptedDevice(cfg2=[PMU.configuration(), new.configuration()], start=[PMU.data(0) + new.data(1)]) as device,
        connected(f"c37118://{device.address}?id=7") as recording,
    ):
        table = take(recording, 2)
    assert (table.column_names, frame_numbers(table[ANGLE])) == (["time", ANGLE, "North.V1.magnitude"], [0, 1])
    assert "left out, since a stream keeps the columns that it began with: North.V0.angle" in recording.notes[-1]


def test_several_devices_are_aligned_and_a_late_one_is_not_awaited_for_ever():
    south = Pmu("South", id=8, time_base=2**24 - 1)
    with (
        ScriptedDevice(cfg2=[PMU.configuration()], start=[PMU.stream(range(5))]) as one,
        ScriptedDevice(cfg2=[south.configuration()], start=[south.stream([1, 2])], udp=True) as two,
        connected(f"c37118://{one.address}?id=7,{two.address}?id=8&transport=udp", wait=2) as recording,
    ):
        table = take(recording, 5)
    assert frame_numbers(table[ANGLE]) == [0, 1, 2, 3, 4]
    assert frame_numbers(table["South.V1.angle"]) == [None, 1, 2, None, None]


@pytest.mark.parametrize("batches", [0, 2])
def test_a_silent_feed_gives_empty_batches_and_closing_leaves_nothing_behind(batches):
    with ScriptedDevice(cfg2=[PMU.configuration()]) as device:
        with connected(f"c37118://{device.address}?id=7") as recording:
            assert [len(next(recording.batches)) for _ in range(batches)] == [0] * batches
        assert "c37118" not in [thread.name for thread in threading.enumerate()]
        peers = [f"{c.raddr.ip}:{c.raddr.port}" for c in psutil.Process().net_connections() if c.raddr]
        assert device.address not in peers


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_an_unreachable_device_is_named(transport):
    port = free_port(socket.SOCK_DGRAM if transport == "udp" else socket.SOCK_STREAM)
    with pytest.raises(InputError, match=rf"127.0.0.1:{port} \(id 7\): connection refused"):
        C37118().open(f"c37118://127.0.0.1:{port}?id=7&transport={transport}")


@pytest.mark.parametrize(
    ("reply", "message"), [(b"", "no CFG-2 or CFG-3 frame in 1 s"), (PMU.configuration(), r"write \?id=7")]
)
def test_a_device_that_does_not_describe_the_stream_is_explained(reply, message):
    with ScriptedDevice(cfg2=[reply]) as device, pytest.raises(InputError, match=message):
        C37118(timeout=1).open(f"c37118://{device.address}?id=9")


@pytest.mark.parametrize(
    "rest",
    [
        "",
        "127.0.0.1:port",
        *(f"127.0.0.1?{query}" for query in ("id=x", "idd=1", "transport=x", "data=x", "interface=127.0.0.1")),
    ],
)
def test_a_misspelt_location_shows_the_right_form(rest):
    with pytest.raises(InputError, match="Write c37118://HOST:PORT"):
        C37118().open(f"c37118://{rest}")


def test_frames_that_wait_for_a_configuration_are_not_late():
    south, flagged = Pmu("South", id=8), PMU.data(0) + PMU.data(1, status=CONFIGURATION_CHANGE)
    with (
        ScriptedDevice(cfg2=[PMU.configuration(), b"", PMU.configuration()], start=[flagged]) as one,
        ScriptedDevice(cfg2=[south.configuration()], start=[south.stream(range(2))]) as two,
        connected(f"c37118://{one.address}?id=7,{two.address}?id=8", wait=0.5) as recording,
    ):
        assert frame_numbers(take(recording, 2)[ANGLE]) == [0, 1]


def test_a_device_that_has_only_cfg3_is_asked_for_it():
    with (
        ScriptedDevice(cfg3=[b"".join(PMU.cfg3(fragment_bytes=40))], start=[PMU.stream(range(3))]) as device,
        connected(f"c37118://{device.address}") as recording,
    ):
        assert frame_numbers(take(recording, 3)[ANGLE]) == [0, 1, 2]


def test_an_expected_device_that_is_down_at_first_fills_its_columns_later():
    south = Pmu("South", id=8)
    with (
        ScriptedDevice(cfg2=[PMU.configuration()]) as one,
        ScriptedDevice(cfg2=[None, None, south.configuration()], start=[south.stream(range(3))]) as two,
        connected(f"c37118://{one.address}?id=7,{two.address}?id=8", expected=[ANGLE, "South.V1.angle"]) as recording,
    ):
        assert frame_numbers(take(recording, 3)["South.V1.angle"]) == [0, 1, 2]
    assert "did not answer" in recording.notes[0]
