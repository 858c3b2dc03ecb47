"""Chooses the channels: the one column of each site whose spectrum is estimated."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import pyarrow as pa

from topostream.columns.roles import ColumnRoles, understand
from topostream.columns.sites import find_sites
from topostream.core.sites import Site
from topostream.plugin_api.settings import Settings

CACHED_STREAMS = 128


def choose_channels(sample: pa.RecordBatch, settings: Settings) -> ColumnRoles:
    """The roles of the columns. Unless the user chose the columns, a site has one channel."""
    roles = understand(sample, settings)
    if settings.columns:
        return roles
    sites = sites_of(sample.schema, roles, settings)
    spare = {c.name: site.label for site in sites for c in site.channels if c.name != site.id}
    kept = [k for k, name in enumerate(roles.channels) if name not in spare]
    if len(kept) < 2:
        return roles
    return replace(
        roles,
        channels=tuple(roles.channels[k] for k in kept),
        units=tuple(roles.units[k] for k in kept),
        set_aside=roles.set_aside | {name: f"part of {spare[name]}" for name in roles.channels if name in spare},
    )


def sites_of(schema: pa.Schema, roles: ColumnRoles, settings: Settings) -> tuple[Site, ...]:
    """The sites of the signal columns."""
    override = settings.sites
    version = override.stat().st_mtime_ns if override and override.is_file() else None
    return _sites(schema.serialize().to_pybytes(), roles.numeric or roles.channels, roles.channels, override, version)


# Every solve restores the stream, and reading thousands of names takes most of a second.
@lru_cache(maxsize=CACHED_STREAMS)
def _sites(
    packed_schema: bytes, numeric: tuple[str, ...], channels: tuple[str, ...], override: Path | None, _version: object
) -> tuple[Site, ...]:
    schema = pa.ipc.read_schema(pa.py_buffer(packed_schema))
    return find_sites([schema.field(name) for name in numeric], channels, override)
