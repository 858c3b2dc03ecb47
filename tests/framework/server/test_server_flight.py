import json
from urllib.parse import quote

import networkx as nx
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from prometheus_client.parser import text_string_to_metric_families
from pyarrow import flight

import topostream
from support.live import RING, coupled, pairs, pairs_in, timed
from support.server import ServerProcess, wait_for

ROWS = timed(coupled((3000, RING)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("server")


@pytest.fixture(scope="module")
def server(folder):
    limits = ("--max-channels", 20, "--max-batch-mb", 1)
    with ServerProcess("--resolver", "real", "--state-dir", folder / "state", "-o", folder / "c.jsonl", *limits) as s:
        yield s


def test_the_topology_covers_every_acknowledged_row(server):
    server.put("covered", ROWS.slice(0, 20))
    assert server.topology("covered")["graph"]["status"] == "collecting"
    server.put("covered", ROWS.slice(20))
    topology = server.topology("covered")
    assert (topology["graph"]["status"], topology["graph"]["samples"]) == ("ok", 3000)
    graph = nx.node_link_graph(topology, edges="edges")
    assert set(map(frozenset, graph.edges)) == pairs(RING) == topostream.learn(ROWS, resolver="real").pairs


def test_edges_come_as_a_table_and_streams_and_actions_are_listed(server):
    server.put("listed", ROWS)
    (info,) = (info for info in server.client.list_flights() if info.descriptor.path == [b"listed"])
    edges = server.client.do_get(flight.Ticket("listed")).read_all()
    assert {frozenset((edge["source"], edge["target"])) for edge in edges.to_pylist()} == pairs(RING)
    assert (info.total_records, info.schema, info.endpoints[0].ticket) == (3000, edges.schema, flight.Ticket("listed"))
    assert server.client.get_schema(info.descriptor).schema == edges.schema
    assert "topology" in [action.type for action in server.client.list_actions()]


def test_an_exchange_answers_while_it_is_open_and_ends_with_every_row(server):
    writer, reader = server.client.do_exchange(flight.FlightDescriptor.for_path("exchanged"))
    writer.begin(ROWS.schema)
    writer.write_table(ROWS.slice(0, 10))
    assert reader.read_chunk().data.to_pylist()[0]["status"] == "collecting"
    writer.write_table(ROWS.slice(10), max_chunksize=100)
    writer.done_writing()
    last = reader.read_all().to_pylist()[-1]
    writer.close()
    assert last["samples"] == 3000
    assert pairs_in(json.loads(last["topology"])) == pairs(RING)


def test_columns_match_by_name(server):
    server.put("shuffled", ROWS.slice(0, 1000))
    server.put("shuffled", ROWS.slice(1000).select(["d", "a", "time", "f", "c", "e", "b"]))
    assert pairs_in(server.topology("shuffled")) == pairs(RING)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows.drop_columns("c"), "lacks c"),
        (lambda rows: rows.append_column("extra", rows["a"]), "adds extra"),
        (lambda rows: rows.set_column(1, "a", rows["a"].cast(pa.string())), "a from double to string"),
    ],
)
def test_other_columns_are_refused_and_the_stream_goes_on(server, spoil, message):
    server.put(message, ROWS.slice(0, 1000))
    with pytest.raises(flight.FlightServerError, match=message) as refusal:
        server.put(message, spoil(ROWS.slice(1000, 10)))
    assert "Traceback" not in str(refusal.value)
    server.put(message, ROWS.slice(1000))
    assert server.topology(message)["graph"]["samples"] == 3000


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pa.table({f"c{k}": [0.0] for k in range(30)}), "--max-channels"),
        (coupled((30_000, RING)), "--max-batch-mb"),
        (pa.table({"words": ["a", "b"]}), "two numeric channels"),
    ],
)
def test_a_refused_first_batch_starts_no_stream(server, table, message):
    with pytest.raises(flight.FlightServerError, match=message):
        server.put("refused", table, batch_rows=None)
    assert "refused" not in server.streams()


def test_unknown_streams_and_actions_are_named(server):
    with pytest.raises(flight.FlightServerError, match="no stream 'absent'"):
        server.topology("absent")
    with pytest.raises(flight.FlightServerError, match="Did you mean 'topology'"):
        server.action("topolgy", "absent")
    assert server.get("/api/streams/absent/topology")[0] == 404


def test_a_name_is_only_a_name(server, folder):
    name = '../up/<b>"Süd"'
    server.put(name, ROWS)
    server.topology(name)
    assert json.loads(server.get(f"/api/streams/{quote(name, safe='')}/topology")[1])["graph"]["stream"] == name
    assert {path.name for path in folder.iterdir()} <= {"state", "c.jsonl"}
    with pytest.raises(flight.FlightServerError, match="printable"):
        server.put("two\nlines", ROWS)


def test_a_change_reaches_the_action_the_history_the_sinks_and_the_metrics(server, folder):
    rows = coupled((3000, RING), (2000, RING[1:]))
    server.put("tripped", rows.slice(0, 3000))
    assert server.topology("tripped")["graph"]["changes"] == []
    server.put("tripped", rows.slice(3000))
    wait_for(lambda: server.streams()["tripped"]["changes"])
    topology = server.topology("tripped")
    assert topology["graph"]["changes"] == [{"kind": "edge_removed", "source": "a", "target": "b"}]
    assert pairs_in(topology) == pairs(RING[1:])
    history = json.loads(server.get("/api/streams/tripped/changes")[1])
    assert [history] == server.action("changes", "tripped")
    assert [json.loads(wait_for((folder / "c.jsonl").read_text))] == history["changes"]
    wait_for(lambda: "Stream 'tripped': edge_removed 'a' -- 'b'" in server.log)
    metrics = {
        (sample.name, sample.labels.get("kind")): sample.value
        for family in text_string_to_metric_families(server.get("/metrics")[1])
        for sample in family.samples
        if sample.labels.get("stream") == "tripped"
    }
    assert metrics["topostream_changes_total", "edge_removed"] == 1
    assert (metrics["topostream_rows_total", None], metrics["topostream_edges", None]) == (5000, 5)


def test_http_catches_up_unasked_when_rows_stop(server):
    server.put("paused", ROWS.slice(0, 150))
    wait_for(lambda: json.loads(server.get("/api/streams/paused/topology")[1])["graph"]["samples"] == 150)
    assert server.get("/healthz") == (200, '{"status":"ok"}')
    assert server.get("/")[0] == 200


def test_a_dropped_stream_starts_afresh(server, folder):
    server.put("dropped", ROWS)
    stored = folder / "state" / server.streams()["dropped"]["id"]
    assert stored.is_dir()
    server.action("drop", "dropped")
    assert not stored.exists()
    server.put("dropped", ROWS.slice(0, 100).drop_columns("a"))
    assert server.topology("dropped")["graph"]["samples"] == 100


def test_replay_sends_the_chosen_rows_and_columns(server, cli, tmp_path):
    pq.write_table(ROWS, path := tmp_path / "ring.parquet")
    chosen = ("--from", "10s", "--until", "90s", "--columns", "[a-e]")
    result = cli("replay", path, "--to", server.flight_url, "--stream", "sent", "--speed", "max", "--json", *chosen)
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout) == server.topology("sent")
    assert (server.streams()["sent"]["samples"], server.streams()["sent"]["channels"]) == (2400, 5)
    refused = cli("replay", path, "--to", server.flight_url, "--stream", "sent", "--speed", "max")
    assert (refused.returncode, "adds f" in refused.stderr, "Traceback" in refused.stderr) == (2, True, False)
