"""Checks for every stage."""

import re

from topostream.plugin_api.stages import Plugin
from topostream.testing.check import require

NAME = re.compile(r"[A-Za-z]([\w-]*[A-Za-z0-9])?", re.ASCII)


def has_a_usable_name(plugin: Plugin) -> None:
    """Its name can be written in --set and in a TOML table."""
    name = getattr(plugin, "name", "")
    require(NAME.fullmatch(name), f"Its name, {name!r}, must start with a letter and hold letters, digits, - and _.")


def is_described(plugin: Plugin) -> None:
    """It has a docstring, for listings."""
    require(type(plugin).__doc__, f"{type(plugin).__name__} has no docstring.")


CHECKS = (has_a_usable_name, is_described)
