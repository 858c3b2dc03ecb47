"""``topostream learn``: one graph from recordings."""

import json
from typing import TYPE_CHECKING, Annotated

import typer

from topostream.cli.options import with_settings

if TYPE_CHECKING:
    from topostream.settings import Settings


def register(app: typer.Typer) -> None:
    app.command()(learn)


@with_settings()
def learn(
    files: Annotated[list[str], typer.Argument(metavar="FILE...")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the graph as JSON.")] = False,
    *,
    settings: "Settings",
) -> None:
    """Learn one graph from recordings."""
    from topostream import learning

    print(json.dumps(learning.learn(files, settings).to_dict(), allow_nan=False))
