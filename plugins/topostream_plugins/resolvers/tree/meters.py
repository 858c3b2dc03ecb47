"""Which of a site's columns give its voltage and its load."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from topostream import Channel, Site

VOLTAGE = "voltage magnitude"
MAX_LOADS = 2000
"""Sums grow with the square of this. Beyond it, reactive power is left out."""

_EXPORT = re.compile(
    r"export|feed.?in|inject|generat|einspeis|received|(?<![a-z])(rec|exp)(?![a-z])|\b[12]?[ap]-(\W|$)"
    r"|(?<![\d.])[246]?[24]\.\d+\.0",
    re.IGNORECASE,
)
"""Words and OBIS codes for what a customer feeds in."""
_NET = re.compile(r"(?<![a-z])net(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class Load:
    """One way to read what a meter draws: a weighted sum of columns."""

    meter: int
    columns: tuple[str, ...]
    weights: tuple[float, ...]
    """They turn the columns into watts, watt-hours or amperes. Exports count as negative."""
    form: str
    """One of "power", "energy" in each interval, "register" of all energy so far, and "current"."""
    reactive: bool
    has_unit: bool


def voltage_sites(sites: Sequence[Site]) -> tuple[Site, ...]:
    """The sites that may be meters: those with a voltage magnitude, or else all if nothing says what they measure."""
    if any(site.voltages for site in sites):
        return ()
    known = tuple(site for site in sites if main_channel(site).quantity == VOLTAGE)
    return known or tuple(site for site in sites if _may_be_voltage(main_channel(site)))


def main_channel(site: Site) -> Channel:
    """The channel that stands for the site."""
    return next(channel for channel in site.channels if channel.name == site.id)


def loads_of(sites: Sequence[Site]) -> tuple[Load, ...]:
    """Each meter's active load, then the reactive ones. Energy comes in both forms, since only its values tell."""
    active = [load for number, site in enumerate(sites) for load in _loads(number, site, reactive=False)]
    reactive = [load for number, site in enumerate(sites) for load in _loads(number, site, reactive=True)]
    return (*active, *reactive) if active and len(active) + len(reactive) <= MAX_LOADS else tuple(active)


def factor(unit: str | None, base: str) -> float | None:
    """What turns ``unit`` into the base unit that the pattern ``base`` matches; None if it is no such unit.

    Exports are careless of case, so an "m" is read as milli for volts and amperes, and as mega for the rest.

    >>> factor("kWh", "wh|varh"), factor("pu", "v")
    (1000.0, None)
    """
    if not (match := re.fullmatch(f"([km]?)(?:{base})", (unit or "").replace(" ", ""), re.IGNORECASE)):
        return None
    return {"": 1.0, "k": 1e3, "m": 1e-3 if base in ("v", "a") else 1e6}[match[1].lower()]


def _may_be_voltage(channel: Channel) -> bool:
    return channel.quantity is None and (channel.unit or "pu").lower().replace(".", "") == "pu"


def _unit_in(name: str, label: str) -> str | None:
    """The unit that a column is named after, as in "m7.import_kWh"."""
    found = re.search(r"(?:(?<![a-z])|(?=k))(k?(?:wh?|varh?))(?![a-z])", name.replace(label, ""), re.IGNORECASE)
    return found[1] if found else None


def _loads(meter: int, site: Site, *, reactive: bool) -> list[Load]:
    prefix = "reactive " * reactive
    choices = [(f"{prefix}power", "w|var", ["power"]), (f"{prefix}energy", "wh|varh", ["energy", "register"])]
    for quantity, base, forms in choices if reactive else [*choices, ("current magnitude", "a", ["current"])]:
        if channels := site.measuring(quantity):
            # A net value has the import and the export in it already.
            channels = tuple(c for c in channels if _NET.search(c.name.replace(site.label, ""))) or channels
            factors = [factor(channel.unit or _unit_in(channel.name, site.label), base) for channel in channels]
            signs = [-1 if _EXPORT.search(channel.name.replace(site.label, "")) else 1 for channel in channels]
            weights = tuple(sign * (size or 1.0) for sign, size in zip(signs, factors, strict=True))
            names = tuple(channel.name for channel in channels)
            return [Load(meter, names, weights, form, reactive, None not in factors) for form in forms]
    return []
