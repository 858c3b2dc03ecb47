"""Keeps the credentials in a URL out of the text that leaves the program."""

import re
from collections.abc import Mapping
from typing import Any, TextIO, TypeVar, cast

HIDDEN = "***"

# A path object folds a URL's two slashes into one. An S3 secret may hold slashes, and a password an @, so the
# password runs to the last @ of the word. After a host and its port, though, an @ belongs to the path.
_PASSWORD = re.compile(
    r"(?P<start>(?:s3|gs|gcs)://?|[a-z0-9]{2}://?(?![^\s/:@]*:\d+[/?,]))"
    r"[^\s/:@\[]{0,256}(?:@[^\s/:@]{1,256})?:(?:(?!://)\S){0,4096}@",
    re.IGNORECASE,
)
# A user's name alone is often a token. Azure writes its container there.
_USER = re.compile(r"(?P<start>[a-z0-9](?<!abfs)(?<!abfss)://)[^\s/:@?]{1,4096}@", re.IGNORECASE)
_PARAMETER = re.compile(
    r"(?P<start>[?&][\w.-]{0,40}(?:sig|signature|token|secret|password|pwd|key|keyid|key_id|credential|auth)=)"
    r"[^\s&'\"]*[^\s&'\".,:;)]",
    re.IGNORECASE,
)

Value = TypeVar("Value")


def redact(text: str) -> str:
    """``text`` with the user, the password and the secret parameters of each URL in it replaced by stars.

    >>> redact("Cannot open s3://key:se/cret@bucket/a.csv?region=eu-west-1&token=abc: no such key.")
    'Cannot open s3://***@bucket/a.csv?region=eu-west-1&token=***: no such key.'
    """
    if "@" in text:
        text = _USER.sub(rf"\g<start>{HIDDEN}@", _PASSWORD.sub(rf"\g<start>{HIDDEN}@", text))
    return _PARAMETER.sub(rf"\g<start>{HIDDEN}", text) if "=" in text else text


def redact_values(value: Value) -> Value:
    """A copy of nested JSON values in which `redact` has been applied to every string."""
    if isinstance(value, str):
        return cast(Value, redact(value))
    if isinstance(value, Mapping):
        return cast(Value, {key: redact_values(item) for key, item in value.items()})
    if isinstance(value, list | tuple):
        return cast(Value, type(value)(map(redact_values, value)))
    return value


def redacting(stream: TextIO) -> TextIO:
    """``stream``, with `redact` applied to each write. As standard error, it covers logs and tracebacks too."""
    return stream if isinstance(stream, _RedactingStream) else cast(TextIO, _RedactingStream(stream))


class _RedactingStream:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        # Click writes bytes to find out whether a stream is binary, and expects the stream's own refusal.
        self._stream.write(redact(text) if isinstance(text, str) else text)
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
