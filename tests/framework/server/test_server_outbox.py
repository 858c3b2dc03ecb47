"""Each change reaches a webhook once, whatever the receiver and the server go through."""

import json
import shutil
import threading
from dataclasses import replace

import pytest

from support.live import RING, coupled, timed
from support.server import wait_for
from support.webhook import receiving
from topostream import Change, Settings, Topology
from topostream.live import outputs
from topostream.server import ServerSettings
from topostream.server.storage.store import Store
from topostream.server.streams import Streams

TRIPPED = timed(coupled((4000, RING), (2000, RING[1:])))
NO_RETRIES = {"webhook": {"retries": 0}}
QUIET = Topology(())
CHANGES = [replace(QUIET, changes=(Change("edge_removed", "a", target),)) for target in "bc"]


@pytest.fixture
def receiver(monkeypatch):
    monkeypatch.setattr(outputs, "FIRST_RETRY_SECONDS", 0.02)
    monkeypatch.setattr("topostream.live.updater.PAUSE_SECONDS", 1000)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with receiving() as server:
        yield server


def started(folder, receiver, options=NO_RETRIES):
    server = ServerSettings(state_dir=folder, every=10**6, outputs=receiver.url.replace("//", "//me:hunter2@"))
    return Streams(Settings(resolver="real", options=options), server, {})


def play(streams, after_each=lambda: None):
    for batch in TRIPPED.to_batches(600):
        streams.open("ring").append(batch)
        streams.get("ring").monitor.update()
        after_each()
    return streams.get("ring")


def sink_threads():
    return {thread for thread in threading.enumerate() if thread.name == "topostream-sink"}


def test_changes_wait_in_order_and_the_sink_is_failing_until_they_are_taken(receiver):
    receiver.status, reports = 429, []
    sinks = outputs.Outputs([receiver.url], NO_RETRIES, lambda _, error: reports.append(error))
    for topology in (CHANGES[0], *[QUIET] * 9, CHANGES[1], QUIET):
        sinks.send(topology)
    wait_for(lambda: len(reports) >= 3)
    assert (sinks.flush(), all(reports)) == (False, True)
    receiver.status = 204
    wait_for(sinks.flush)
    sinks.close()
    assert ([change["target"] for change in receiver.taken], reports[-1]) == (["b", "c"], None)


def test_a_message_that_is_refused_for_itself_holds_up_no_other_and_is_no_recovery(receiver):
    receiver.statuses, reports = [400], []
    sinks = outputs.Outputs([receiver.url], {}, lambda _, error: reports.append(error is None))
    for topology in (CHANGES[0], QUIET, CHANGES[1]):
        sinks.send(topology)
    assert sinks.flush()
    sinks.close()
    assert ([change["target"] for change in receiver.taken], reports) == (["c"], [False, True])


def test_retry_after_holds_between_writes_too(receiver):
    receiver.statuses, receiver.retry_after = [429], "1"
    sinks = outputs.Outputs([receiver.url], NO_RETRIES, lambda *_: None)
    sinks.send(CHANGES[0])
    wait_for(sinks.flush)
    sinks.close()
    assert receiver.times[1] - receiver.times[0] >= 1


def test_a_busy_receiver_shows_as_failing_while_the_webhook_still_retries(receiver, tmp_path, monkeypatch):
    monkeypatch.setattr("topostream.server.stream.SLOW_SINK_SECONDS", 0.05)
    receiver.status = 429
    stream = play(streams := started(tmp_path, receiver, {}))
    assert "has not taken a change" in wait_for(lambda: stream.health.trouble)
    receiver.status = 204
    wait_for(lambda: not stream.health.trouble)
    streams.close()
    assert receiver.taken == list(stream.history) != []


@pytest.mark.parametrize("crash", [True, False])
def test_an_undelivered_change_survives_a_restart_and_a_delivered_one_is_not_repeated(receiver, tmp_path, crash):
    receiver.status, earlier = 429, sink_threads()
    stream = play(streams := started(tmp_path / "0", receiver))
    wait_for(lambda: stream.health.trouble and len(list(tmp_path.rglob("outbox/*"))) == len(stream.history))
    assert not any(b"hunter2" in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    for run in 1, 2:
        if not crash:
            streams.close()
        shutil.copytree(tmp_path / str(run - 1), tmp_path / str(run))
        if crash:
            streams.close()
        wait_for(lambda: sink_threads() <= earlier)  # A POST may still be on its way.
        receiver.status = 204
        play(streams := started(tmp_path / str(run), receiver))
        wait_for(lambda run=run: not list((tmp_path / str(run)).rglob("outbox/*")))
    streams.close()
    assert receiver.taken == json.loads(json.dumps(list(stream.history))) != []


def test_a_crash_between_the_outbox_and_the_saved_update_sends_the_change_once(receiver, tmp_path, monkeypatch):
    save = Store.save_update

    def crashing(store, state, plain):
        if plain["changes"] and not (tmp_path / "crashed").exists():
            shutil.copytree(tmp_path / "first", tmp_path / "crashed")
        save(store, state, plain)

    monkeypatch.setattr(Store, "save_update", crashing)
    play(streams := started(tmp_path / "first", receiver))
    streams.close()
    assert list((tmp_path / "crashed").rglob("outbox/*"))
    expected, receiver.taken = receiver.taken, []
    play(streams := started(tmp_path / "crashed", receiver))
    streams.close()
    assert [(c["kind"], c["source"], c["target"]) for c in receiver.taken] == [
        (c["kind"], c["source"], c["target"]) for c in expected
    ]
