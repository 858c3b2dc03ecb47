"""Finds the installed plugins and builds them with their options."""

import inspect
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypeVar, cast

import pluggy
from pydantic import ValidationError

from topostream.core.errors import InputError, unknown_name
from topostream.core.validation import explain
from topostream.plugin_api import hookspecs
from topostream.plugin_api.detector import Detector
from topostream.plugin_api.stages import Decomposer, Estimator, Plugin, Resolver, Sink, Source

STAGES: tuple[type[Plugin], ...] = (Source, Estimator, Decomposer, Resolver, Detector, Sink)

Options = Mapping[str, Mapping[str, Any]]
"""Option values by plugin name."""
P = TypeVar("P", bound=Plugin)
Claiming = TypeVar("Claiming", Source, Sink)

logger = logging.getLogger("topostream")


@dataclass(frozen=True)
class Entry:
    plugin: type[Plugin]
    distribution: str


class Registry:
    """The plugins that can be asked for by name."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.failures: dict[str, str] = {}
        """Why each entry point that could not be loaded failed."""

    def load_entry_points(self) -> None:
        # Ours load first, so that a clash of names is reported against the newcomer.
        points = [(point.dist.name if point.dist else "", point) for point in entry_points(group=hookspecs.PROJECT)]
        for distribution, point in sorted(points, key=lambda item: item[0] != hookspecs.PROJECT):
            try:
                self.register(point.load(), distribution)
            except (Exception, SystemExit) as error:
                label, cause = f"{point.name} ({distribution})", f"{type(error).__name__}: {error}"
                self.failures[label] = cause
                logger.warning("The plugin %s failed to load and is left out. %s", label, cause)

    def register(self, provider: object, distribution: str) -> None:
        """Add what the hooks of ``provider`` offer: all of it, or on an error none."""
        manager = pluggy.PluginManager(hookspecs.PROJECT)
        manager.add_hookspecs(hookspecs)
        manager.register(provider)
        manager.check_pending()
        found: list[Entry] = []
        for stage in STAGES:
            for offered in getattr(manager.hook, f"topostream_{stage.stage}s")():
                for plugin in offered:
                    _check_offer(plugin, stage, taken=[*self.entries, *found])
                    found.append(Entry(plugin, distribution))
        self.entries += found

    def classes(self, stage: type[P]) -> list[type[P]]:
        """A stage's plugins, the most preferred first."""
        found = [entry.plugin for entry in self.entries if issubclass(entry.plugin, stage)]
        return cast(list[type[P]], sorted(found, key=lambda plugin: -plugin.preference))

    def build(self, stage: type[P], choice: str | P | None, options: Options) -> P:
        """The plugin named by ``choice``, the object itself if it is one, or the default for None."""
        if isinstance(choice, Plugin):
            return choice
        by_name = {plugin.name: plugin for plugin in self.classes(stage)}
        if choice is None and not by_name:
            raise InputError(f"No {stage.stage} is installed; reinstall topostream.")
        name = next(iter(by_name)) if choice is None else choice
        if name not in by_name:
            raise unknown_name(stage.stage, name, by_name)
        return _configure(by_name[name], options)

    def claimant(self, stage: type[Claiming], location: str, options: Options) -> Claiming | None:
        """The most preferred source or sink that claims ``location``. One that cannot answer stops no other."""
        for plugin in self.classes(stage):
            # Unvalidated, since a plugin with a required option must not demand it for others' locations.
            asked = _configure(plugin, options) if plugin.name in options else plugin.model_construct()
            try:
                claimed = asked.claims(location)
            except InputError:
                raise
            except Exception as error:
                logger.warning("The %s %s failed and is passed over: %r", stage.stage, plugin.name, error)
                continue
            if claimed:
                return _configure(plugin, options)
        return None

    def sink_for(self, target: str, options: Options) -> Sink:
        if sink := self.claimant(Sink, target, options):
            return sink
        examples = {sink.name: sink.model_construct().example(Path()) for sink in self.classes(Sink)}
        names = ", ".join(sorted(Path(example or "").suffix or name for name, example in examples.items()))
        raise InputError(f"No sink writes {target!r}; use one of these extensions or sinks: {names}.")

    def check_options(self, options: Options) -> None:
        """Refuse misspelt plugins and options, even those of plugins that this run does not use."""
        by_name = {entry.plugin.name: entry.plugin for entry in self.entries}
        for name in options:
            if name not in by_name:
                raise unknown_name("plugin", name, by_name)
            _configure(by_name[name], options)


@cache
def installed() -> Registry:
    """The registry of the installed distributions, loaded on first use."""
    registry = Registry()
    registry.load_entry_points()
    return registry


def _check_offer(plugin: object, stage: type[Plugin], taken: list[Entry]) -> None:
    if not (isinstance(plugin, type) and issubclass(plugin, stage)):
        raise TypeError(f"{plugin!r} is not a subclass of topostream.{stage.__name__}")
    if inspect.isabstract(plugin):
        raise TypeError(f"{plugin.__name__} lacks {', '.join(sorted(plugin.__abstractmethods__))}")
    for entry in taken:
        if entry.plugin.name == plugin.name:
            raise ValueError(f"{entry.distribution} already has a plugin named {plugin.name!r}")


def _configure(plugin: type[P], options: Options) -> P:
    try:
        return plugin(**options.get(plugin.name, {}))
    except ValidationError as error:
        raise explain(error, f"{plugin.name} option", plugin.model_fields) from None
