"""A real ``topostream serve`` process, driven with a stock Flight client."""

import json
import os
import re
import signal
import ssl
import subprocess
import tempfile
import time
import urllib.error
import urllib.request
from pathlib import Path

from pyarrow import flight

from support import warm_start


def wait_for(condition, seconds=120):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "It did not happen in time."
        time.sleep(0.05)
    return value


class ServerProcess:
    """``env`` is added to the environment; ``tls`` is the certificate to trust."""

    def __init__(self, *arguments, env=None, tls=None):
        self._arguments, self._env, self._tls = arguments, env or {}, tls
        token = self._env.get("TOPOSTREAM_TOKEN")
        self.headers = {"authorization": f"Bearer {token}"} if token else {}
        self.options = flight.FlightCallOptions(headers=[(k.encode(), v.encode()) for k, v in self.headers.items()])

    def __enter__(self):
        self._log = tempfile.NamedTemporaryFile()
        command = [warm_start.scripts() / "topostream", "serve", "--port", "0", "--http-port", "0", *self._arguments]
        self.process = subprocess.Popen(list(map(str, command)), stderr=self._log, env=os.environ | self._env)
        try:
            self.flight_url, self.http_url = wait_for(self._addresses).groups()
        except BaseException:
            self.process.kill()
            raise
        self.pid = warm_start.pid_of(self.process)
        self.client = flight.connect(self.flight_url, tls_root_certs=self._tls and self._tls.read_bytes())
        return self

    def __exit__(self, *_):
        self.kill()
        self.client.close()
        self._log.close()

    @property
    def log(self):
        return Path(self._log.name).read_text()

    def kill(self):
        if self.process.poll() is None:
            os.kill(self.pid, signal.SIGKILL)
        self.process.wait()

    def terminate(self):
        self.process.terminate()
        return self.process.wait(60)

    def writer(self, name, schema):
        return self.client.do_put(flight.FlightDescriptor.for_path(name), schema, self.options)[0]

    def put(self, name, table, batch_rows=500):
        with self.writer(name, table.schema) as writer:
            writer.write_table(table, max_chunksize=batch_rows)

    def action(self, kind, name):
        results = self.client.do_action(flight.Action(kind, name.encode()), self.options)
        return [json.loads(result.body.to_pybytes()) for result in results]

    def topology(self, name):
        (topology,) = self.action("topology", name)
        return topology

    def get(self, path, headers=None):
        """The status and the text."""
        request = urllib.request.Request(self.http_url + path, headers=self.headers if headers is None else headers)
        https = urllib.request.HTTPSHandler(context=self._tls and ssl.create_default_context(cafile=self._tls))
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({}), https).open(
                request, timeout=60
            ) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def streams(self):
        return {stream["name"]: stream for stream in json.loads(self.get("/api/streams")[1])["streams"]}

    def _addresses(self):
        assert self.process.poll() is None, self.log
        return re.search(r"Flight: (\S+)\nDashboard: (\S+)\n", self.log)
