import io
from pathlib import Path

import pytest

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
