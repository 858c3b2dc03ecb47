"""The ``log``, ``jsonl`` and ``webhook`` sinks, which pass on a stream's confirmed changes and nothing else."""

import json
import logging
import os
import time
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pydantic import Field

from topostream import InputError, Sink, Topology, hookimpl

FIRST_RETRY_SECONDS = 0.5
LAST_RETRY_SECONDS = 30.0
WORTH_RETRYING = (408, 425, 429, *range(500, 600))

logger = logging.getLogger("topostream.changes")


def _records(topology: Topology) -> list[dict[str, Any]]:
    when = {"stream": topology.stream, "samples": topology.samples, "time": topology.time}
    return [change | when for change in topology.to_dict()["graph"]["changes"]] if topology.changes else []


def _sentence(record: dict[str, Any]) -> str:
    """Names are quoted, so that none can forge a line of the log."""
    stream = f"Stream {record['stream']!r}: " if record["stream"] else ""
    ends = " -- ".join(repr(record[end]) for end in ("source", "target") if end in record)
    when = f" ({record['time']})" if record["time"] else ""
    return f"{stream}{record['kind']} {ends} at row {record['samples']}{when}"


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
            if attempt:
                time.sleep(min(FIRST_RETRY_SECONDS * 2 ** (attempt - 1), LAST_RETRY_SECONDS))
            status, cause = self._post(target, body)
            if status and 200 <= status < 300:
                return
            if status and status not in WORTH_RETRYING:
                break
        # Only the host is named: the rest of a webhook's URL is often its secret.
        raise InputError(
            f"The webhook at {urlsplit(target).hostname} did not take the changes ({cause}); check its URL."
        )

    def _post(self, url: str, body: bytes) -> tuple[int | None, str]:
        """The answer's status, if there was one, and what happened in words."""
        from http.client import HTTPException
        from urllib import request

        headers = {"content-type": "application/json", "user-agent": "topostream"}
        if self.token_variable:
            if not (token := os.environ.get(self.token_variable, "").strip()):
                raise InputError(f"The webhook's token is missing; set {self.token_variable}.")
            headers["authorization"] = f"Bearer {token}"
        # Redirects are not followed: that would turn the POST into a GET, and lose the changes in silence.
        opener = request.OpenerDirector()
        for handler in (request.ProxyHandler(), request.HTTPHandler(), request.HTTPSHandler()):
            opener.add_handler(handler)
        try:
            with opener.open(request.Request(url, body, headers), timeout=self.timeout) as answer:
                return answer.status, f"HTTP status {answer.status}"
        except OSError as error:
            return None, str(getattr(error, "reason", error))
        except HTTPException as error:
            return None, type(error).__name__


@hookimpl
def topostream_sinks() -> list[type[Sink]]:
    return [Log, JsonLines, Webhook]
