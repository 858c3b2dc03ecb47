import json
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from topostream import Change, InputError, Topology
from topostream_plugins.sinks import changes

QUIET = Topology((), samples=600, stream="north", time="2026-01-01T00:00:20+00:00")
TRIP = replace(QUIET, changes=(Change("edge_removed", "a\nb", "c"), Change("hidden_added", "hidden-1")))
WHEN = {"stream": "north", "samples": 600, "time": QUIET.time}
RECORDS = [
    {"kind": "edge_removed", "source": "a\nb", "target": "c"} | WHEN,
    {"kind": "hidden_added", "source": "hidden-1"} | WHEN,
]


@pytest.fixture
def receiver(monkeypatch):
    """A real HTTP server that answers with its ``statuses`` in turn."""
    monkeypatch.setattr(changes, "FIRST_RETRY_SECONDS", 0.001)
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.posts.append((self.headers, json.loads(self.rfile.read(int(self.headers["content-length"])))))
            self.send_response(server.statuses.pop(0))
            self.send_header("location", "/elsewhere")
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.posts, server.url = [], f"http://127.0.0.1:{server.server_port}/secret"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_json_lines_are_appended_for_changes_only(tmp_path):
    for topology in (QUIET, TRIP, QUIET, TRIP):
        changes.JsonLines().write(topology, str(path := tmp_path / "changes.jsonl"))
    assert list(map(json.loads, path.read_text().splitlines())) == RECORDS * 2


def test_the_log_has_one_line_a_change(caplog):
    changes.Log().write(TRIP, "log:")
    assert len(caplog.text.splitlines()) == 2
    assert "Stream 'north': edge_removed 'a\\nb' -- 'c' at row 600" in caplog.text


def test_the_webhook_retries_a_busy_receiver(receiver, monkeypatch):
    monkeypatch.setenv("HOOK_TOKEN", "abc")
    receiver.statuses = [503, 429, 204]
    for topology in (QUIET, TRIP):
        changes.Webhook(token_variable="HOOK_TOKEN").write(topology, receiver.url)
    assert [(headers["authorization"], body["changes"]) for headers, body in receiver.posts] == [
        ("Bearer abc", RECORDS)
    ] * 3


@pytest.mark.parametrize("statuses", [[404], [302], [500, 500]])
def test_a_webhook_that_fails_says_so_without_its_url(receiver, statuses):
    receiver.statuses = list(statuses)
    with pytest.raises(InputError, match=str(statuses[-1])) as failure:
        changes.Webhook(retries=1).write(TRIP, receiver.url)
    assert (len(receiver.posts), "secret" in str(failure.value)) == (len(statuses), False)
