"""The flags that commands share: one for each field of `Settings`."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from topostream.core.errors import InputError

if TYPE_CHECKING:
    from topostream.plugin_api.settings import Settings

Command = Callable[..., None]
READING = ("options", "columns", "start", "end", "dates", "time_column", "sensor_column", "files_are", "config")
"""The settings that concern how files are read."""

_FLAGS: dict[str, Any] = {
    "estimator": Annotated[str | None, Option(metavar="NAME", help="How to estimate the spectrum; see `plugins`.")],
    "decomposer": Annotated[str | None, Option(metavar="NAME", help="How to split it into sparse and low-rank.")],
    "resolver": Annotated[str | None, Option(metavar="NAME", help="How to turn it into a graph.")],
    "options": Annotated[list[str] | None, Option("--set", metavar="PLUGIN.OPTION=VALUE", help="Set a plugin option.")],
    "columns": Annotated[list[str] | None, Option(metavar="GLOB", help="Use only matching columns. Repeatable.")],
    "rate": Annotated[float | None, Option(metavar="HZ", help="Samples a second, where no time column tells.")],
    "band": Annotated[str | None, Option(metavar="LO:HI", help="Use only these frequencies, in Hz.")],
    "alpha": Annotated[float | None, Option(help="The accepted chance of any false edge.  [default: 0.01]")],
    "known": Annotated[Path | None, Option(metavar="FILE", help="Edges that are required or forbidden.")],
    "max_hidden": Annotated[int | None, Option(metavar="N", help="The most hidden nodes to report.")],
    "window": Annotated[str | None, Option(metavar="SPAN", help="Use only the latest samples: 2min, or 3600.")],
    "half_life": Annotated[str | None, Option(metavar="SPAN", help="Halve the weight of samples this often.")],
    "start": Annotated[str | None, Option("--from", metavar="TIME", help="Ignore rows before this time.")],
    "end": Annotated[str | None, Option("--to", metavar="TIME", help="Ignore rows from this time on.")],
    "exclude": Annotated[list[str] | None, Option(metavar="START..END", help="Ignore a time range. Repeatable.")],
    "dates": Annotated[str | None, Option(metavar="day-first|month-first", help="How to read 01/02/2024.")],
    "time_column": Annotated[list[str] | None, Option(metavar="COLUMN", help="The time's columns, or none.")],
    "sensor_column": Annotated[list[str] | None, Option(metavar="COLUMN", help="Names each row's sensor.")],
    "files_are": Annotated[str | None, Option(metavar="sensors|runs", help="What several files are.")],
    "sites": Annotated[Path | None, Option(metavar="FILE", help="Which columns belong to which site.")],
    "model": Annotated[Path | None, Option(metavar="FILE", help="The operator's model of the network.")],
    "detector": Annotated[str | None, Option(metavar="NAME", help="How to spot sudden changes in a live stream.")],
    "effort": Annotated[float | None, Option(metavar="N", help="Let a solve work N times as long.  [default: 1]")],
    "config": Annotated[Path | None, Option(metavar="FILE.toml", help="Read settings from a file; flags override it.")],
}


def with_settings(*, only: tuple[str, ...] = (), without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Replace a command's ``settings`` parameter with the shared flags.

    A command that has a ``config`` parameter is also given the configuration file's path.
    """
    names = [name for name in only or _FLAGS if name not in without]

    def decorate(command: Command) -> Command:
        own = inspect.signature(command).parameters

        @wraps(command)
        def run(**arguments: Any) -> None:
            flags = {name: arguments.pop(name) for name in names}
            if "config" in own:
                arguments["config"] = flags.get("config")
            command(**arguments, settings=_settings_from(flags))

        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters = [p.replace(kind=keyword) for p in own.values() if p.name not in ("settings", "config")]
        parameters += [inspect.Parameter(name, keyword, default=None, annotation=_FLAGS[name]) for name in names]
        vars(run)["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _settings_from(flags: dict[str, Any]) -> "Settings":
    from topostream.plugin_api.settings import Settings

    given = {name: value for name, value in flags.items() if value is not None}
    base = Settings.load(given.pop("config")) if "config" in given else Settings()
    return base.replace(**(given | {"options": _parse_options(given.get("options", []))}))


def _parse_options(assignments: list[str]) -> dict[str, dict[str, str]]:
    options: dict[str, dict[str, str]] = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        plugin, dot, option = key.partition(".")
        if not (equals and dot):
            raise InputError(f"--set takes PLUGIN.OPTION=VALUE, not {assignment!r}; `topostream plugins` lists them.")
        options.setdefault(plugin, {})[option.replace("-", "_")] = value
    return options
