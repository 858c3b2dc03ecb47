import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager, suppress
from itertools import count

import numpy as np
import pyarrow as pa
import pytest
from paho.mqtt import publish

from topostream import InputError, simulate
from topostream.testing import check_plugin
from topostream_mqtt import Mqtt

MOSQUITTO = shutil.which("mosquitto", path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
START = 1_767_225_600
pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="mosquitto is not installed")


class Broker:
    def __init__(self, folder):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.url, self.folder, self.process = f"mqtt://127.0.0.1:{self.port}", folder, None

    def start(self, *settings):
        # Started as root, mosquitto would become a user who cannot read the test's folder.
        lines = ["user root", f"listener {self.port} 127.0.0.1", *(settings or ["allow_anonymous true"])]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines))
        self.process = subprocess.Popen([MOSQUITTO, "-c", self.folder / "mosquitto.conf"])
        while self.process.poll() is None:
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return
            time.sleep(0.02)
        pytest.fail("mosquitto did not start")

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait()

    @contextmanager
    def publishing(self, messages, **options):
        """Publishes the topics and payloads of ``messages(k)`` for k = 0, 1, and so on."""
        stop = threading.Event()

        def run():
            for k in count():
                with suppress(OSError):
                    batch = [(topic, json.dumps(payload)) for topic, payload in messages(k)]
                    publish.multiple(batch, "127.0.0.1", self.port, **options)
                if stop.wait(0.02):
                    return

        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


@pytest.fixture
def broker(tmp_path):
    broker = Broker(tmp_path)
    yield broker
    broker.stop()


def read(location, rows=5, **options):
    recording = Mqtt(**{"discover": 0.5, "wait": 0.5} | options).open(location)
    with closing(recording.batches):
        return take(recording, rows), recording.notes


def take(recording, rows):
    batches, deadline = [], time.monotonic() + 60
    while sum(map(len, batches)) < rows:
        assert time.monotonic() < deadline
        batches.append(next(recording.batches))
    return pa.Table.from_batches(batches)


def counter(k):
    return [("line", {"time": START + k / 10, "k": k, "absent": None, "label": "text", "on": True})]


def test_conforms(broker):
    broker.start()
    with broker.publishing(counter):
        check_plugin(Mqtt(discover=0, wait=0), example=f"{broker.url}/line")


def test_each_object_is_a_row_and_other_messages_are_noted(broker):
    broker.start()
    publish.single("line", '{"stale": 1}', retain=True, hostname="127.0.0.1", port=broker.port)
    with broker.publishing(lambda k: [*counter(k), ("line", "offline"), ("line", {"time": "noon", "k": -1})]):
        table, notes = read(f"{broker.url}/line", unit="deg")
    assert table.column_names == ["time", "absent", "k"]
    assert table.schema.field("k").metadata == {b"unit": b"deg"}
    assert table["absent"].null_count == len(table)
    assert set(np.diff(table["k"])) == {1}
    assert table["time"].cast("int64").to_pylist() == [START * 10**6 + k * 10**5 for k in table["k"].to_pylist()]
    assert notes == ["Some messages on line hold no number, or an unreadable time, and are left out."]


def test_topics_are_aligned_on_time_however_it_is_spelt(broker):
    def messages(k):
        iso = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(START + k))
        return [("site/a/air", {"time": (START + k) * 1000, "t": k}), ("site/b/air", {"time": iso, "t": -k})]

    broker.start()
    with broker.publishing(messages):
        table = read(f"{broker.url}/site/+/air", wait=2)[0][1:]
    assert table["a/air/t"].to_pylist() == [-value for value in table["b/air/t"].to_pylist()]


def test_bare_numbers_on_several_topics_need_a_period(broker):
    broker.start()
    with broker.publishing(lambda k: [("house/hall", 20.5), ("house/attic", 17)]):
        with pytest.raises(InputError, match=r"mqtt\.period"):
            read(f"{broker.url}/house/#")
        table, _ = read(f"{broker.url}/house/#", period=0.2)
    assert {"attic": 17, "hall": 20.5} in table.drop_columns("time").to_pylist()
    assert not (table["time"].cast("int64").to_numpy() % 200_000).any()


def test_resubscribes_after_the_broker_restarts(broker):
    broker.start()
    with broker.publishing(counter):
        recording = Mqtt(discover=0, wait=0).open(f"{broker.url}/line")
    with closing(recording.batches):
        broker.stop()
        while len(next(recording.batches)):
            pass
        broker.start()
        with broker.publishing(lambda k: counter(k + 10_000)):
            assert take(recording, 5)["k"][-1].as_py() >= 10_000
    assert "was lost" in recording.notes[-1]


def test_password_and_tls(broker, monkeypatch):
    key, certificate, passwords = (str(broker.folder / name) for name in ("key", "certificate", "passwords"))
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True)
    subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, "meter", "secret"], check=True)
    broker.start(f"keyfile {key}", f"certfile {certificate}", f"password_file {passwords}")
    location = f"mqtts://meter@127.0.0.1:{broker.port}/line"
    with pytest.raises(InputError, match="certificate"):
        read(location)
    with pytest.raises(InputError, match="refused"):
        read(location, ca_file=certificate)
    monkeypatch.setenv("TOPOSTREAM_MQTT_PASSWORD", "secret")
    with broker.publishing(counter, auth={"username": "meter", "password": "secret"}, tls={"ca_certs": certificate}):
        assert set(np.diff(read(location, ca_file=certificate)[0]["k"])) == {1}


def test_an_absent_broker_and_a_silent_topic_are_explained(broker):
    with pytest.raises(InputError, match="Cannot reach the broker"):
        read(f"{broker.url}/line")
    broker.start()
    with pytest.raises(InputError, match="No numbers came from line"):
        read(f"{broker.url}/line", timeout=0.3)


@pytest.mark.parametrize("rest", ["", "/a/#/b", "/a+", "x/a"])
def test_a_misspelt_location_shows_the_right_form(broker, rest):
    with pytest.raises(InputError, match="Write mqtt://HOST:PORT/TOPIC"):
        read(broker.url + rest)


def test_the_command_learns_a_network_from_the_broker(broker):
    network = simulate.thermal(5, seed=0)
    batches = network.batches(None, batch_rows=100)
    command = ["learn", f"{broker.url}/rooms", "--duration", "6000", "--resolver", "real", "--json"]
    broker.start()
    with broker.publishing(lambda _: [("rooms", row) for row in next(batches).drop_columns("time").to_pylist()]):
        result = subprocess.run([sys.executable, "-m", "topostream", *command], capture_output=True, timeout=240)
    assert result.returncode == 0, result.stderr
    found = {frozenset((edge["source"], edge["target"])) for edge in json.loads(result.stdout)["edges"]}
    assert found == network.truth().pairs


def test_a_shared_subscription_keeps_its_topics_apart(broker):
    broker.start()
    with broker.publishing(lambda k: [(f"house/{room}/air", {"time": START + k, "t": k}) for room in "ab"]):
        table, notes = read(f"{broker.url}/$share/learners/house/#")
    assert table.column_names == ["time", "a/air/t", "b/air/t"]
    assert "shared" in notes[0]
    with pytest.raises(InputError, match="GROUP/TOPIC"):
        read(f"{broker.url}/$share/learners")


def test_an_expected_channel_has_a_column_while_it_is_silent(broker):
    broker.start()
    with broker.publishing(counter):
        recording = Mqtt(discover=0, wait=0, expected="late").open(f"{broker.url}/line")
    with closing(recording.batches), broker.publishing(lambda k: [("line", {"time": START + 999 + k, "late": 5})]):
        while 5 not in take(recording, 1)["late"].to_pylist():
            pass
    assert recording.notes == []


def test_a_refused_subscription_is_not_taken_for_silence():
    """Mosquitto's access lists accept any subscription, so this broker is a script: CONNACK, then SUBACK 0x80."""

    def refuse(server):
        with server.accept()[0] as connection:
            connection.recv(1024)
            connection.sendall(bytes([0x20, 2, 0, 0]))
            connection.sendall(bytes([0x90, 3]) + connection.recv(1024)[2:4] + bytes([0x80]))
            connection.recv(1024)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=refuse, args=(server,), daemon=True).start()
        with pytest.raises(InputError, match="refused the subscription to line"):
            read(f"mqtt://127.0.0.1:{server.getsockname()[1]}/line")
