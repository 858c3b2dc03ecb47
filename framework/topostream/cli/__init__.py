"""The command line. Command modules import heavy code inside their functions, so that ``--help`` is quick."""

import logging
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from topostream.core.credentials import redacting
from topostream.core.errors import InputError

COMMANDS = ("demo", "learn", "history", "inspect", "convert", "replay", "serve", "coverage", "simulate", "plugins")
"""Modules of this package, each with a ``register(app)``."""


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"topostream {version('topostream')}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

    @app.callback()
    def topostream(
        version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
    ) -> None:
        """Learn the wiring of a networked dynamical system, hidden nodes included, from time series."""

    for command in COMMANDS:
        import_module(f"{__name__}.{command}").register(app)
    return app


def main() -> None:
    sys.stderr = redacting(sys.stderr)
    logging.basicConfig(format="%(levelname)s: %(message)s")
    try:
        build_app()(prog_name="topostream")
    except InputError as error:
        from topostream.cli.terminal import printable

        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        # The reader, such as `head`, has what it wants; Python would complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
