"""Gives the checks of a source or sink something to read or write."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import SkipTest

from topostream.plugin_api.stages import Sink, Source
from topostream.testing.check import require

FOREIGN = "no-such-scheme://localhost/file.no-such-format"


class Example:
    """The location that the user gave, or else the plugin's own."""

    def __init__(self, plugin: Source | Sink, given: str | None, folder: Path) -> None:
        self._plugin, self._given, self.folder = plugin, given, folder

    def location(self) -> str:
        if not (location := self._given or self._plugin.example(self.folder)):
            raise SkipTest("There is no example: give one with --example, or define the plugin's example method.")
        return location


def with_example(check: Callable[..., None], plugin: Source | Sink, given: str | None) -> None:
    with TemporaryDirectory() as folder:
        check(plugin, Example(plugin, given, Path(folder)))


def claims_its_example(plugin: Source | Sink, example: Example) -> None:
    """It claims its own kind of location."""
    require(plugin.claims(location := example.location()), f"It does not claim {location}.")


def leaves_others_alone(plugin: Source | Sink, example: Example) -> None:
    """It does not claim an unknown kind of location."""
    require(not plugin.claims(FOREIGN), f"It claims {FOREIGN}, and so would take locations from other plugins.")
