import json
import math
import time
from dataclasses import replace
from email.utils import formatdate

import pytest

from support.webhook import receiving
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
    monkeypatch.setattr(changes, "FIRST_RETRY_SECONDS", 0.001)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with receiving() as server:
        yield server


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


def test_a_fast_change_is_told_with_its_own_time_and_evidence(caplog, tmp_path):
    change = Change("edge_removed", "a", "b", (("a", "b"), ("a", "c")), 590, "2026-01-01T00:00:19", "I\n fell.", True)
    changes.Log().write(replace(QUIET, changes=(change,)), "log:")
    (line,) = caplog.text.splitlines()
    assert line.endswith(
        "row 590 (2026-01-01T00:00:19). This withdraws an earlier change. "
        "It is one of 'a' -- 'b', 'a' -- 'c'. I\\n fell."
    )


def test_the_webhook_waits_as_long_as_it_is_asked_and_repeats_its_key(receiver):
    receiver.statuses, receiver.retry_after = [429], "1"
    changes.Webhook().write(TRIP, receiver.url)
    assert receiver.times[1] - receiver.times[0] >= 1
    assert len({headers["idempotency-key"] for headers, _ in receiver.posts} - {None}) == 1


@pytest.mark.parametrize(
    ("status", "header", "seconds"),
    [(429, "300", 300), (503, "date", 600), (429, "9" * 400, 3600), (404, "soon", 0), (400, "5", math.inf)],
)
def test_a_long_wait_is_left_to_the_caller(receiver, status, header, seconds):
    receiver.status = status
    receiver.retry_after = formatdate(time.time() + 600, usegmt=True) if header == "date" else header
    with pytest.raises(InputError) as failure:
        changes.Webhook().write(TRIP, receiver.url)
    assert (len(receiver.posts), failure.value.retry_after) == (1, pytest.approx(seconds, rel=0.1))


def test_a_user_and_password_in_the_url_authenticate_and_are_never_shown(receiver):
    receiver.status = 401
    with pytest.raises(InputError) as failure:
        changes.Webhook().write(TRIP, receiver.url.replace("//", "//Aladdin:open%20sesame@"))
    assert receiver.posts[0][0]["authorization"] == "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="
    assert "sesame" not in str(failure.value)
