"""``topostream plugins``: list, inspect, start and check plugins."""

import inspect
import json
import shlex
import sys
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from topostream.cli import terminal
from topostream.cli.options import with_settings
from topostream.core.errors import InputError, unknown_name

if TYPE_CHECKING:
    from pydantic.fields import FieldInfo

    from topostream.plugin_api.registry import Entry
    from topostream.plugin_api.settings import Settings
    from topostream.testing import Check

Name = Annotated[str, typer.Argument(metavar="NAME", help="The plugin's name.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(rich_markup_mode=None)
    group.callback(invoke_without_command=True)(plugins)
    for command in show, new, check:
        group.command()(command)
    app.add_typer(group, name="plugins")


def plugins(context: typer.Context) -> None:
    """List the installed plugins, or show, start or check one."""
    if context.invoked_subcommand:
        return
    from topostream.plugin_api.registry import STAGES, installed

    registry = installed()
    distributions = {entry.plugin: entry.distribution for entry in registry.entries}
    rows = [
        (plugin.name, stage.stage, distributions[plugin], _summary(plugin))
        for stage in STAGES
        for plugin in registry.classes(stage)
    ]
    _print_table(("name", "stage", "distribution", "description"), rows)
    if registry.failures:
        print()
        _print_table(("failed to load", "cause"), registry.failures.items())


def show(name: Name) -> None:
    """Describe a plugin and its options."""
    entry = _find(name)
    plugin, out = entry.plugin, terminal.console()
    out.print(terminal.printable(f"{name}: {plugin.stage}, from {entry.distribution}"), style="bold")
    out.print(*map(terminal.printable, inspect.cleandoc(plugin.__doc__ or "").splitlines()), "", sep="\n")
    if not plugin.model_fields:
        out.print("It has no options.")
        return
    rows = [(option, _default(field), field.description or "") for option, field in plugin.model_fields.items()]
    _print_table(("option", "default", "meaning"), rows)
    out.print(f"\nSet one with --set {name}.OPTION=VALUE, or under [options.{name}] in a configuration file.")


def new(
    name: Name,
    stage: Annotated[
        str, typer.Option(metavar="source|estimator|decomposer|resolver|detector|sink", help="What it does.")
    ],
) -> None:
    """Write a working plugin package into ./NAME."""
    from topostream.scaffold import write_package

    module = write_package(name, stage, Path())
    print(f"Wrote a working {stage}; make it yours in {module}. Install and check it with:\n")
    print(f"  {shlex.quote(sys.executable)} -m pip install --editable ./{name}")
    print(f"  topostream plugins check {name}")


@with_settings(only=("options", "config"))
def check(
    name: Name,
    example: Annotated[
        str | None, typer.Option(metavar="LOCATION", help="What a source should read, or a sink write.")
    ] = None,
    *,
    settings: "Settings",
) -> None:
    """Run the conformance checks of a plugin's stage. Exits with 1 if any fails."""
    from topostream.plugin_api.registry import installed
    from topostream.testing import checks_for

    installed().check_options(settings.options)
    plugin = installed().build(_find(name).plugin, name, settings.options)
    outcomes = Counter(map(_run, checks_for(plugin, example=example)))
    print(f"\n{outcomes['passed']} passed, {outcomes['FAILED']} failed, {outcomes['skipped']} skipped")
    if outcomes["FAILED"]:
        raise typer.Exit(1)


def _run(check: "Check") -> str:
    from unittest import SkipTest

    outcome, detail = "passed", ""
    try:
        check()
    except SkipTest as reason:
        outcome, detail = "skipped", f": {reason}"
    except AssertionError as error:
        outcome, detail = "FAILED", f": {error} Expected: {check.description}"
    terminal.console().print(terminal.printable(f"{outcome:8}{check}{detail}"))
    return outcome


def _find(name: str) -> "Entry":
    from topostream.plugin_api.registry import installed

    entries = {entry.plugin.name: entry for entry in installed().entries}
    if name in entries:
        return entries[name]
    for label, cause in installed().failures.items():
        if label.startswith(f"{name} ("):
            raise InputError(f"The plugin {label} cannot be loaded; mend or reinstall it. {cause}")
    if Path(name, "pyproject.toml").is_file():
        raise InputError(f"The plugin {name!r} is not installed; run `pip install --editable ./{name}` first.")
    raise unknown_name("plugin", name, entries)


def _summary(plugin: type) -> str:
    return (plugin.__doc__ or "").strip().partition("\n")[0]


def _default(field: "FieldInfo") -> str:
    return "required" if field.is_required() else json.dumps(field.get_default(call_default_factory=True), default=str)


def _print_table(headers: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> None:
    from rich.table import Column, Table

    table = Table(*(Column(header, no_wrap=header != headers[-1]) for header in headers), box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(terminal.printable(" ".join(cell.split())) for cell in row))
    terminal.console().print(table)
