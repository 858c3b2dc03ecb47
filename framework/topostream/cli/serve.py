"""``topostream serve``: the Flight server and the dashboard."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from topostream.cli.options import with_settings
from topostream.cli.replay import Every, Targets

if TYPE_CHECKING:
    from topostream.plugin_api.settings import Settings


def register(app: typer.Typer) -> None:
    app.command()(serve)


@with_settings()
def serve(
    host: Annotated[str | None, Option(metavar="ADDRESS", help="Where to listen.  [default: 127.0.0.1]")] = None,
    port: Annotated[int | None, Option(help="For Arrow Flight; 0 picks a free one.  [default: 8815]")] = None,
    http_port: Annotated[int | None, Option(help="For the dashboard, API and metrics.  [default: 8816]")] = None,
    state_dir: Annotated[Path | None, Option(metavar="DIR", help="Keep streams here, safe from a crash.")] = None,
    every: Every = None,
    outputs: Targets = None,
    record_dir: Annotated[Path | None, Option(metavar="DIR", help="Record each stream as Parquet files.")] = None,
    record_every: Annotated[str | None, Option(metavar="SPAN", help="One file's length.  [default: 1h]")] = None,
    record_keep: Annotated[int | None, Option(metavar="N", help="Keep only each stream's last N files.")] = None,
    tls_cert: Annotated[Path | None, Option(metavar="FILE", help="A PEM certificate, for both ports.")] = None,
    tls_key: Annotated[Path | None, Option(metavar="FILE", help="Its key.")] = None,
    allow_anonymous: Annotated[
        bool | None, Option("--allow-anonymous", help="Listen beyond loopback without TOPOSTREAM_TOKEN.")
    ] = None,
    max_streams: Annotated[int | None, Option(metavar="N", help="The most streams.  [default: 64]")] = None,
    max_channels: Annotated[int | None, Option(metavar="N", help="The most in a stream.  [default: 1000]")] = None,
    max_batch_mb: Annotated[float | None, Option(metavar="MB", help="The largest batch.  [default: 64]")] = None,
    *,
    config: Path | None,
    settings: "Settings",
) -> None:
    """Take streams over Arrow Flight or from feeds, and serve their graphs and a dashboard."""
    given = {name: value for name, value in locals().items() if value is not None}

    import logging

    from topostream.server.server import Server
    from topostream.server.settings import ServerSettings, load_configuration

    flags = {name: value for name, value in given.items() if name in ServerSettings.model_fields}
    logging.basicConfig(format="%(asctime)s %(levelname)s: %(message)s", force=True)
    Server(settings, *load_configuration(config, settings, flags)).run()
