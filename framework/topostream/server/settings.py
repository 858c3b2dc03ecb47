"""The ``[server]`` and ``[streams.NAME]`` tables of a configuration file."""

import ipaddress
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from topostream.columns.roles import understand
from topostream.core.errors import InputError
from topostream.core.validation import explain
from topostream.engine.engine import Engine
from topostream.plugin_api.settings import FILE_SETTINGS, Settings, SpanText, Texts, read_toml

TOKEN_VARIABLE = "TOPOSTREAM_TOKEN"
PATH_KEYS = ("state_dir", "record_dir", "tls_cert", "tls_key", "coordinates", "outputs", "source", *FILE_SETTINGS)
COLUMNS_PER_CHANNEL = 16
"""How many columns a stream may have for each channel that it is allowed: a PMU's magnitudes and currents."""

Model = TypeVar("Model", bound=BaseModel)


class ServerSettings(BaseModel):
    """The server's own settings. Each is a key of ``[server]`` and a flag of ``serve``; see docs/server.md."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(8815, ge=0, le=65535)
    http_port: int = Field(8816, ge=0, le=65535)
    allow_anonymous: bool = False
    tls_cert: Path | None = None
    tls_key: Path | None = None
    state_dir: Path | None = None
    record_dir: Path | None = None
    record_every: SpanText = "1h"
    record_keep: int | None = Field(None, ge=1)
    every: SpanText | None = None
    outputs: Texts = ()
    max_streams: int = Field(64, ge=1)
    max_channels: int = Field(1000, ge=2)
    max_batch_mb: float = Field(64, gt=0)

    def check_exposure(self, token: str | None) -> None:
        if (self.tls_cert is None) != (self.tls_key is None):
            raise InputError("TLS needs both --tls-cert and --tls-key.")
        if not (token or self.allow_anonymous or _is_loopback(self.host)):
            raise InputError(
                f"Listening on {self.host} would let anyone who can reach it read and write streams. "
                f"Set {TOKEN_VARIABLE}, or give --allow-anonymous."
            )

    def check_batch(self, batch: pa.RecordBatch) -> None:
        """Refuse a batch that is too large to look at."""
        if batch.num_columns > (most := COLUMNS_PER_CHANNEL * self.max_channels) + 1:
            raise InputError(
                f"The batch has {batch.num_columns:,} columns, and the limit is {most:,} and a time; send fewer, or "
                "raise --max-channels."
            )
        # Narrow types grow to eight bytes a cell once they are taken.
        cells, limit = 8 * batch.num_rows * batch.num_columns, self.max_batch_mb * 2**20
        # A slice shares larger buffers, and its own size is slow to find.
        if max(batch.get_total_buffer_size(), cells) > limit and (size := max(batch.nbytes, cells)) > limit:
            raise InputError(
                f"The batch takes {size / 2**20:,.1f} MB, and the limit is {self.max_batch_mb:g}; send smaller "
                "ones, as write_table(table, max_chunksize=4096) does, or raise --max-batch-mb."
            )

    def check_channels(self, first: pa.RecordBatch, settings: Settings) -> None:
        """Refuse a stream with too many channels, whose square its memory grows with. Other columns do not count."""
        row = first.slice(0, 1)
        # Each count is at most the one before, and takes longer.
        if row.num_columns > self.max_channels and len(understand(row, settings).channels) > self.max_channels:
            (engine := Engine(settings)).update(row)
            if len(engine.channels) > self.max_channels:
                raise InputError(
                    f"The batch has {len(engine.channels):,} channels, and the limit is {self.max_channels:,}; send "
                    "fewer, or raise --max-channels."
                )


class StreamTable(BaseModel):
    """The keys of ``[streams.NAME]`` that are not `Settings`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    source: Texts = ()
    coordinates: Path | None = None
    every: SpanText | None = None
    outputs: Texts = ()


@dataclass(frozen=True)
class StreamPlan:
    """Everything that the configuration says of one stream."""

    settings: Settings
    table: StreamTable = field(default_factory=StreamTable)


def load_configuration(
    path: Path | None, settings: Settings, flags: dict[str, Any]
) -> tuple[ServerSettings, dict[str, StreamPlan]]:
    """The server's settings, which ``flags`` override, and each stream's plan, which overrides ``settings``."""
    tables, folder = (read_toml(path), path.parent) if path else ({}, Path())
    server = validated(ServerSettings, _table(tables, "server", folder) | flags, "server setting")
    streams, plans = _table(tables, "streams", None), {}
    for name in streams:
        try:
            plans[name] = _plan(_table(streams, name, folder), settings)
        except InputError as error:
            raise InputError(f"In [streams.{name}] of {path}: {error}") from None
    return server, plans


def token_from_environment() -> str | None:
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"{TOKEN_VARIABLE} goes in a header, so it must be printable ASCII.")
    return token or None


def _plan(values: dict[str, Any], settings: Settings) -> StreamPlan:
    overrides = {key: values.pop(key) for key in list(values) if key in Settings.model_fields}
    if overrides.keys() & {"window", "half_life"}:
        overrides = {"window": None, "half_life": None} | overrides
    return StreamPlan(settings.replace(**overrides), validated(StreamTable, values, "key", *Settings.model_fields))


def validated(model: type[Model], values: dict[str, Any], kind: str, *other_keys: str) -> Model:
    try:
        return model(**values)
    except ValidationError as error:
        raise explain(error, kind, [*model.model_fields, *other_keys]) from None


def _table(tables: dict[str, Any], name: str, folder: Path | None) -> dict[str, Any]:
    """One table of the configuration. With ``folder``, relative paths are taken from there."""
    if not isinstance(table := tables.get(name, {}), dict):
        raise InputError(f"{name!r} must be a table of the configuration, not {table!r}.")
    return {key: _located(value, folder) if folder and key in PATH_KEYS else value for key, value in table.items()}


def _located(value: object, folder: Path) -> object:
    if isinstance(value, list):
        return [_located(item, folder) for item in value]
    if isinstance(value, str) and "://" not in value and not value.endswith(":"):
        return str(folder / Path(value).expanduser())
    return value


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
