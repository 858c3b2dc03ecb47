"""The ``log``, ``jsonl`` and ``webhook`` sinks, which pass on a stream's confirmed changes and nothing else."""

import hashlib
import json
import logging
import math
import os
import time
from base64 import b64encode
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from pydantic import Field

from topostream import InputError, Sink, Topology, hookimpl

FIRST_RETRY_SECONDS = 0.5
LAST_RETRY_SECONDS = 30.0
WORTH_RETRYING = (408, 425, 429, *range(500, 600))
MESSAGE_REFUSED = (400, 413, 422)
"""These answers blame the message, so sending it again would only hold up the next."""
LONGEST_SLEEP_SECONDS = 60.0
"""A longer Retry-After is left to the caller, which can be stopped meanwhile."""
LONGEST_RETRY_AFTER_SECONDS = 3600.0

logger = logging.getLogger("topostream.changes")


def _records(topology: Topology) -> list[dict[str, Any]]:
    """One record for each change. Its time is the change's own where that is known, and else the update's."""
    when = {"stream": topology.stream, "samples": topology.samples, "time": topology.time}
    return [when | change for change in Topology((), changes=topology.changes).to_dict()["graph"]["changes"]]


def _sentence(record: dict[str, Any]) -> str:
    """A record in words. Names are quoted, so that none can forge a line of the log."""
    stream = f"Stream {record['stream']!r}: " if record["stream"] else ""
    ends = " -- ".join(repr(record[end]) for end in ("source", "target") if end in record)
    when = f" ({record['time']})" if record["time"] else ""
    parts = [f"{stream}{record['kind']} {ends} at row {record.get('sample', record['samples'])}{when}"]
    if record.get("withdraws"):
        parts.append("This withdraws an earlier change")
    if record.get("circuits_left"):
        parts.append(f"Circuits still in service: {record['circuits_left']}")
    if len(record.get("candidates", ())) > 1:
        parts.append("It is one of " + ", ".join(" -- ".join(map(repr, pair)) for pair in record["candidates"]))
    if evidence := record.get("evidence"):
        parts.append("".join(char if char.isprintable() else ascii(char)[1:-1] for char in evidence))
    return ". ".join(parts)


class Log(Sink):
    """A line on standard error for each change (log:)."""

    name = "log"

    def claims(self, target: str) -> bool:
        return target in ("log", "log:")

    def example(self, folder: Path) -> str:
        return "log:"

    def write(self, topology: Topology, target: str) -> None:
        for record in _records(topology):
            logger.warning("%s", _sentence(record))


class JsonLines(Sink):
    """Appends a JSON object for each change (.jsonl)."""

    name = "jsonl"

    def claims(self, target: str) -> bool:
        return "://" not in target and target.lower().endswith((".jsonl", ".ndjson"))

    def example(self, folder: Path) -> str:
        return str(folder / "changes.jsonl")

    def write(self, topology: Topology, target: str) -> None:
        lines = "".join(f"{json.dumps(record)}\n" for record in _records(topology))
        try:
            # Opened each time, so that the file can be rotated; one write, so that streams can share it.
            with Path(target).expanduser().open("ab") as file:
                file.write(lines.encode())
        except OSError as error:
            raise InputError(f"Cannot write {target}: {error.strerror}. Choose another path.") from None


class WebhookError(InputError):
    """The receiver did not take the changes. ``retry_after`` is the seconds to wait, or infinity for never."""

    retry_after = 0.0


class _Answer(NamedTuple):
    status: int | None
    """None if the receiver gave none."""
    cause: str
    retry_after: float = 0.0


class Webhook(Sink):
    """POSTs each update's changes as JSON (http:// or https://)."""

    name = "webhook"

    timeout: float = Field(10, gt=0)
    """Seconds to wait for an answer."""
    retries: int = Field(6, ge=0)
    """How often to try again, at doubling intervals, while the receiver is down or busy."""
    token_variable: str | None = None
    """An environment variable that holds a bearer token for the receiver."""

    def claims(self, target: str) -> bool:
        return target.lower().startswith(("http://", "https://"))

    def write(self, topology: Topology, target: str) -> None:
        if not (records := _records(topology)):
            return
        body = json.dumps({"changes": records, "text": "\n".join(map(_sentence, records))}).encode()
        for attempt in range(self.retries + 1):
            status, cause, retry_after = self._post(target, body)
            if status and 200 <= status < 300:
                return
            hopeless = status is not None and status not in WORTH_RETRYING
            if hopeless or attempt == self.retries or retry_after > LONGEST_SLEEP_SECONDS:
                break
            time.sleep(max(min(FIRST_RETRY_SECONDS * 2 ** min(attempt, 16), LAST_RETRY_SECONDS), retry_after))
        # Only the host is named: the rest of a webhook's URL is often its secret.
        error = WebhookError(
            f"The webhook at {urlsplit(target).hostname} did not take the changes ({cause}); check "
            f"{'its URL' if hopeless else 'the receiver'}."
        )
        error.retry_after = math.inf if status in MESSAGE_REFUSED else retry_after
        raise error

    def _post(self, target: str, body: bytes) -> _Answer:
        from http.client import HTTPException
        from urllib import request

        # Redirects are not followed: that would turn the POST into a GET, and lose the changes in silence.
        opener = request.OpenerDirector()
        for handler in (request.ProxyHandler(), request.HTTPHandler(), request.HTTPSHandler()):
            opener.add_handler(handler)
        try:
            parts = urlsplit(target)
            user, _, host = parts.netloc.rpartition("@")
            post = request.Request(parts._replace(netloc=host).geturl(), body, self._headers(body, user))
            with opener.open(post, timeout=self.timeout) as answer:
                return _Answer(answer.status, f"HTTP status {answer.status}", _seconds(answer.headers["retry-after"]))
        except OSError as error:
            return _Answer(None, str(getattr(error, "reason", error)))
        except HTTPException as error:  # Its words may quote the URL.
            return _Answer(None, type(error).__name__)

    def _headers(self, body: bytes, user: str) -> dict[str, str]:
        # A POST whose answer is lost is sent again, and the key lets the receiver tell.
        key = hashlib.sha256(body).hexdigest()[:32]
        headers = {"content-type": "application/json", "user-agent": "topostream", "idempotency-key": f'"{key}"'}
        if self.token_variable:
            token = os.environ.get(self.token_variable, "").strip()
            if not (token and token.isascii() and token.isprintable()):
                raise InputError(
                    f"The webhook's token is missing, or is not printable ASCII; set {self.token_variable}."
                )
            headers["authorization"] = f"Bearer {token}"
        elif user:
            name, _, password = user.partition(":")
            headers["authorization"] = "Basic " + b64encode(f"{unquote(name)}:{unquote(password)}".encode()).decode()
        return headers


def _seconds(retry_after: str | None) -> float:
    """The wait that a Retry-After header asks for, as a number of seconds or a date; 0 if it is unreadable."""
    from email.utils import parsedate_to_datetime

    text, seconds = (retry_after or "").strip(), 0.0
    with suppress(ValueError, OverflowError):
        if text.replace(".", "", 1).isdecimal():
            seconds = float(text)
        else:
            date = parsedate_to_datetime(text)
            seconds = (date.replace(tzinfo=date.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
    return min(max(seconds, 0.0), LONGEST_RETRY_AFTER_SECONDS)


@hookimpl
def topostream_sinks() -> list[type[Sink]]:
    return [Log, JsonLines, Webhook]
