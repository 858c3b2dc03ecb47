import threading
from dataclasses import replace

import pyarrow.parquet as pq
import pytest

from support.live import RING, coupled, pairs, timed
from support.pmu import Pmu, ScriptedDevice, concentrator, joined
from support.server import wait_for
from topostream import Event, InputError, Node, Resolver, Settings, Topology
from topostream.server import Server, ServerSettings
from topostream.server.settings import StreamPlan, StreamTable, load_configuration
from topostream.server.streams import Streams

ROWS = timed(coupled((3000, RING)))
REAL = Settings(resolver="real")


def feed(stream, table=ROWS):
    for batch in table.to_batches(100):
        stream.append(batch)


def test_rows_are_taken_while_a_solve_hangs():
    started, released = threading.Event(), threading.Event()

    class Slow(Resolver):
        name = "slow"

        def resolve(self, problem):
            started.set()
            assert released.wait(120)
            return Topology(tuple(map(Node, problem.spectrum.channels)))

    streams = Streams(Settings(resolver=Slow()), ServerSettings(), {})
    feed(stream := streams.open("ring"), ROWS.slice(0, 500))
    assert started.wait(120)
    feed(stream, ROWS.slice(500))
    assert (stream.monitor.engine.samples, stream.latest.status) == (3000, "collecting")
    released.set()
    assert stream.current().samples == 3000
    streams.close()


def test_a_failing_resolver_or_sink_leaves_the_rest_running(tmp_path):
    class Broken(Resolver):
        name = "broken"

        def resolve(self, problem):
            raise ZeroDivisionError("by design")

    unwritable = StreamTable(outputs=str(tmp_path / "absent" / "changes.jsonl"))
    plans = {"broken": StreamPlan(Settings(resolver=Broken())), "unheard": StreamPlan(REAL, unwritable)}
    streams = Streams(REAL, ServerSettings(), plans)
    for name in ("broken", "unheard", "sound"):
        feed(streams.open(name))
    assert "by design" in wait_for(lambda: streams.get("broken").health.trouble)
    assert "Cannot write" in wait_for(lambda: streams.get("unheard").health.trouble)
    assert streams.get("sound").current().pairs == streams.get("unheard").current().pairs == pairs(RING)
    assert streams.get("sound").health.trouble is None
    streams.close()


@pytest.mark.parametrize("rows", [ROWS, ROWS.drop_columns("time")], ids=["timed", "untimed"])
def test_a_configured_source_is_retried_and_not_counted_twice(tmp_path, rows):
    (config := tmp_path / "server.toml").write_text(
        """resolver = "real"
        half_life = 50
        [server]
        state_dir = "state"
        port = 1
        [streams.north]
        source = "north.parquet"
        window = 6000
        """
    )
    settings = Settings.load(config)
    configuration = load_configuration(config, settings, {"port": 0, "http_port": 0})
    with Server(settings, *configuration) as server:
        stream = server.streams.get("north")
        assert "north.parquet" in wait_for(lambda: stream.health.trouble)
        pq.write_table(rows.slice(0, 2000), tmp_path / "draft")
        (tmp_path / "draft").rename(tmp_path / "north.parquet")
        wait_for(lambda: stream.monitor.engine.samples == 2000 and not stream.health.trouble)
    pq.write_table(rows, tmp_path / "north.parquet")
    with Server(settings, *configuration) as server:
        stream = server.streams.get("north")
        wait_for(lambda: stream.monitor.engine.samples >= 3000)
        assert (stream.current().samples, stream.current().pairs) == (3000, pairs(RING))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[server]\nprot = 1", "Did you mean 'port'"),
        ("[streams.north]\nwindw = 5", r"\[streams.north\].*Did you mean 'window'"),
        ("[streams]\nnorth = 5", "must be a table"),
        ("[server]\noutputs = 'changes.txt'", "No sink"),
        ("[streams.north]\nresolver = 'rael'", "Did you mean 'real'"),
        ("[streams.north]\ncoordinates = 'absent.csv'", "absent.csv"),
    ],
)
def test_a_bad_configuration_is_refused_before_anything_listens(tmp_path, text, message):
    (config := tmp_path / "server.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        Server(REAL, *load_configuration(config, REAL, {}))


def test_a_pmu_named_in_the_configuration_feeds_its_stream_until_it_falls_silent(monkeypatch):
    monkeypatch.setattr("topostream.server.feeds.SILENCE_SECONDS", 0.1)
    pmus = Pmu(), Pmu("South", id=8)
    frames = [joined([pmus[0].data(k), pmus[1].data(k, phasors=[(230, k % 7 / 10)])]) for k in range(100)]
    replies = {"cfg2": [None, concentrator(pmus)], "start": [b"".join(frames)]}
    with ScriptedDevice(**replies) as device:
        plans = {"north": StreamPlan(REAL, StreamTable(source=f"c37118://{device.address}?id=1"))}
        with Server(REAL, ServerSettings(port=0, http_port=0), plans) as server:
            stream = server.streams.get("north")
            wait_for(lambda: stream.latest.samples == 100)
            wait_for(lambda: "silent" in (stream.health.trouble or ""))
    assert [node.id for node in stream.latest.nodes] == ["North.V1.angle", "South.V1.angle"]
    assert len(device.connections) >= 2


def test_events_are_kept_beside_the_changes_across_a_restart(tmp_path):
    streams = Streams(REAL, ServerSettings(state_dir=tmp_path), {})
    feed(stream := streams.open("ring"), ROWS.slice(0, 100))
    for listener in stream.monitor.listeners:
        listener(replace(stream.latest, samples=100, events=(Event("load_step", "a", time="noon"),)))
    streams.close()
    streams = Streams(REAL, ServerSettings(state_dir=tmp_path), {})
    event = {"kind": "load_step", "node": "a", "time": "noon", "stream": "ring", "samples": 100}
    assert streams.get("ring").timeline() == {"changes": [], "events": [event]}
    streams.close()
