"""Devices that send to a port or a multicast group. Everything stays on the loopback interface."""

import socket
import threading
from contextlib import ExitStack, contextmanager
from itertools import count

import pytest

from support.pmu import Pmu, ScriptedDevice, connected, frame_numbers, free_port, take
from topostream import InputError
from topostream_plugins.sources.c37118 import C37118, listener

NORTH, SOUTH = Pmu(), Pmu("South", id=8)
GROUP = "239.255.37.118"


@pytest.fixture
def port():
    return free_port(socket.SOCK_DGRAM)


@contextmanager
def sending(target, pmus, *, describes=lambda pmu, k: k % 5 == 0, first=0):
    """Each PMU sends from its own address, given as the key, until the block ends."""
    stop = threading.Event()

    def send(sockets):
        for k in count(first):
            for sender, pmu in zip(sockets, pmus.values(), strict=True):
                sender.sendto(pmu.configuration() * describes(pmu, k) + pmu.data(k), target)
            if stop.wait(0.02):
                return

    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in pmus]
        for sender, host in zip(sockets, pmus, strict=True):
            sender.bind((host, 0))
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
        (thread := threading.Thread(target=send, args=(sockets,))).start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        yield


def assert_both_flow(recording):
    for _ in range(50):
        table = take(recording, 5)
        north, south = (frame_numbers(table[f"{name}.V1.angle"]) for name in ("North", "South"))
        if None not in north + south:
            break
    assert north == south == list(range(north[0], north[0] + len(north)))


@pytest.mark.parametrize("south", [SOUTH, Pmu("South")], ids=["own ids", "the same id"])
def test_every_device_that_sends_to_a_port_is_read_though_one_describes_itself_late(port, south):
    def describes(pmu, k):
        return k % 5 == 0 and (pmu is NORTH or k > 70)

    with (
        sending(("127.0.0.1", port), {"127.0.0.1": NORTH, "127.0.0.2": south}, describes=describes),
        connected(f"c37118://127.0.0.1:{port}?transport=listen") as recording,
    ):
        assert_both_flow(recording)


def test_ids_choose_among_the_devices_of_one_port(port):
    pmus = {"127.0.0.1": NORTH, "127.0.0.2": SOUTH, "127.0.0.3": Pmu("West", id=9)}
    location = ",".join(f"c37118://127.0.0.1:{port}?transport=listen&id={number}" for number in (7, 8))
    with sending(("127.0.0.1", port), pmus), connected(location) as recording:
        assert_both_flow(recording)
    assert "West.V1.angle" not in recording.schema.names


def test_a_multicast_group_has_room_for_two_readers(port):
    location = f"c37118://{GROUP}:{port}?interface=127.0.0.1"
    with (
        sending((GROUP, port), {"127.0.0.1": NORTH, "127.0.0.2": SOUTH}),
        connected(location) as one,
        connected(location) as two,
    ):
        assert_both_flow(one)
        assert_both_flow(two)


@pytest.mark.parametrize("group", [None, GROUP])
def test_commands_go_over_tcp_and_data_come_over_udp(port, group):
    data = f"{group}:{port}" if group else port
    pmus = {"127.0.0.1": NORTH, "127.0.0.2": SOUTH}
    with (
        ScriptedDevice(cfg2=[NORTH.configuration()]) as one,
        ScriptedDevice(cfg2=[SOUTH.configuration()]) as two,
        connected(f"c37118://{one.address}?id=7&data={data},{two.address}?id=8&data={data}") as recording,
        sending((group or "127.0.0.1", port), pmus, describes=lambda *_: False),
    ):
        assert_both_flow(recording)
    assert one.commands[:2] == two.commands[:2] == ["cfg2", "start"]


def test_a_device_keeps_its_columns_when_it_fails_over_to_another_host(port, monkeypatch):
    monkeypatch.setattr(listener, "MOVED_SECONDS", 0.0)
    with ExitStack() as stack:
        with sending(("127.0.0.1", port), {"127.0.0.1": NORTH}):
            recording = stack.enter_context(connected(f"c37118://127.0.0.1:{port}?transport=listen"))
        with sending(("127.0.0.1", port), {"127.0.0.2": NORTH}, first=1001):
            while (frame_numbers(take(recording, 1)["North.V1.angle"])[-1] or 0) < 1000:
                pass
    assert recording.notes == []


def test_a_port_in_use_and_a_wrong_id_are_explained(port, monkeypatch):
    location = f"c37118://127.0.0.1:{port}?transport=listen&id=9"
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", port))
        with pytest.raises(InputError, match=r"cannot be received at .*in use"):
            C37118().open(location)
    monkeypatch.setattr(listener, "UNASKED_CONFIGURATION_SECONDS", 0)
    with sending(("127.0.0.1", port), {"127.0.0.1": NORTH}), pytest.raises(InputError, match=r"write \?id=7"):
        C37118(timeout=1).open(location)
