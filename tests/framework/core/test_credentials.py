import io
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from support.server import ServerProcess, wait_for
from topostream.core.credentials import redact, redact_values, redacting


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("s3://KEY:SECRET@bucket/a.csv", "s3://***@bucket/a.csv"),
        ("s3://KEY:12/SE+CRET@bucket/a.csv", "s3://***@bucket/a.csv"),
        (str(Path("s3://KEY:SECRET@bucket/a.csv")), "s3:/***@bucket/a.csv"),
        ("'https://me@example.org:SEC@RET@127.0.0.1:80/hook'", "'https://***@127.0.0.1:80/hook'"),
        ("https://TOKEN@127.0.0.1/a, then s3://:SECRET@b/c.", "https://***@127.0.0.1/a, then s3://***@b/c."),
        ("s3://K:SECRET@a/x,s3://K:SECRET@b/y", "s3://***@a/x,s3://***@b/y"),
        ("abfs://box@account/a?sv=1&sig=SE%2FCRET&se=2", "abfs://box@account/a?sv=1&sig=***&se=2"),
        (
            "a.csv?X-Amz-Credential=KEY&X-Amz-Signature=SECRET: gone.",
            "a.csv?X-Amz-Credential=***&X-Amz-Signature=***: gone.",
        ),
    ],
)
def test_credentials_are_hidden_and_the_rest_stays(text, shown):
    assert redact(text) == shown == redact(shown)


@pytest.mark.parametrize(
    "text",
    [
        "s3://bucket/2026-01-01T00:00/a@b.csv?region=eu-west-1&endpoint_override=127.0.0.1:9000",
        "mqtt://127.0.0.1:1883/plant/a@b",
        "http://[::1]:80/a@b",
        "c37118://127.0.0.1:4712?id=7&transport=udp",
        "Sub:4@230kV and C:/data/a:b@c are no URLs; write to me@example.org",
    ],
)
def test_text_without_credentials_is_unchanged(text):
    assert redact(text) == text


def test_nested_settings_are_redacted():
    settings = {"options": {"mine": {"urls": ["s3://K:SECRET@b"], "n": 3}}}
    assert redact_values(settings) == {"options": {"mine": {"urls": ["s3://***@b"], "n": 3}}}


def test_a_stream_is_redacted_and_otherwise_itself():
    stream = redacting(io.StringIO())
    print("Cannot open", "s3://K:SECRET@b", file=stream, flush=True)
    assert (stream.getvalue(), stream.isatty()) == ("Cannot open s3://***@b\n", False)


@pytest.fixture(scope="module")
def store():
    """The URL of a file in an object store on loopback, which refuses everything, and the environment for it."""

    class Refusing(BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.send_response_only(403)
            self.send_header("content-length", "0")
            self.end_headers()

        do_GET = do_PUT = do_POST = do_HEAD  # noqa: N815

    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        options = f"region=eu-west-1&scheme=http&endpoint_override=127.0.0.1:{server.server_port}"
        yield f"s3://AKIDKEY:{{}}@bucket/a.parquet?{options}", {"AWS_EC2_METADATA_DISABLED": "true", "no_proxy": "*"}
        server.shutdown()


@pytest.mark.parametrize(
    ("arguments", "secret"),
    [(["learn"], "hunter2"), (["inspect"], "hunter2/hunter2"), (["simulate", "out.parquet"], "hunter2")],
    ids=["refused", "not a URL", "usage"],
)
def test_no_command_shows_the_secret(cli, store, arguments, secret):
    result = cli(*arguments, store[0].format(secret), env=os.environ | store[1])
    assert (result.returncode, "s3://***@bucket" in result.stderr) == (2, True)
    assert not {word for word in ("hunter2", "AKIDKEY") if word in result.stdout + result.stderr}


def test_a_server_shows_the_secret_neither_in_its_log_nor_over_http(store, tmp_path):
    (config := tmp_path / "server.toml").write_text(f"[streams.a]\nsource = '{store[0].format('hunter2')}'")
    with ServerProcess("--config", config, env=store[1]) as server:
        error = wait_for(lambda: server.streams()["a"]["error"])
        assert "s3://***@bucket" in error
        assert "hunter2" not in error + server.log
