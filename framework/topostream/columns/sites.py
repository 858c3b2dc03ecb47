"""Works out which columns belong to one site."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pyarrow as pa

from topostream.columns.channel_names import ChannelName, name_key, parse_names
from topostream.columns.conventions import stated_by_tag
from topostream.columns.phasors import find_phasors
from topostream.columns.quantities import PREFERRED, quantities
from topostream.columns.site_file import read_site_file
from topostream.core.sites import Channel, PhasorChannels, Site
from topostream.core.wording import metadata, words

_SEQUENCES = {"POSITIVE": "+", "NEGATIVE": "-", "ZERO": "0"}


@dataclass
class _Draft:
    """A site to which channels are still being added."""

    label: str
    station: str | None = None
    stated: bool = False
    voltages: list[PhasorChannels] = field(default_factory=list)
    currents: list[PhasorChannels] = field(default_factory=list)
    others: list[Channel] = field(default_factory=list)

    @property
    def channels(self) -> list[Channel]:
        return [channel for phasor in self.voltages + self.currents for channel in phasor.channels] + self.others


def find_sites(fields: Sequence[pa.Field], channels: Sequence[str], override: Path | None) -> tuple[Site, ...]:
    """The sites of the numeric columns ``fields``, from their metadata and names, in the order of their ids.

    Args:
        fields: The columns. The metadata ``site``, ``phasor`` and ``phase`` take the place of what a name suggests.
        channels: The spectrum's columns. Each belongs to a site, and each site's id is one of them.
        override: A file that says which columns belong to which site.

    >>> names = ["a.V.angle", "a.V.magnitude", "a.I1.angle", "a.I1.magnitude", "b.V.angle"]
    >>> sites = find_sites([pa.field(name, pa.float64()) for name in names], ["a.V.angle", "b.V.angle"], None)
    >>> [(site.label, len(site.channels), len(site.currents)) for site in sites]
    [('a', 4, 1), ('b', 1, 0)]
    """
    stated = read_site_file(override, [each.name for each in fields]) if override else {}
    said = {each.name: stated_by_tag(each.name) | _metadata(each) | stated.get(each.name, {}) for each in fields}
    kinds = quantities([pa.field(each.name, each.type, metadata=said[each.name]) for each in fields])
    every = {name: _channel(name, kinds.get(name), said[name].get("unit")) for name in said}
    parsed = parse_names([channel for channel in every.values() if channel.quantity])
    names = [_as_said(name, said[name.channel.name]) for name in parsed]
    names = _by_meter(names, {name for name in said if said[name].get("site", name) != name})
    drafts = _drafts(names, {name: row["site"] for name, row in stated.items()})
    for name, row in stated.items():
        if not every[name].quantity:
            drafts.setdefault((row["site"],), _Draft(row["site"], stated=True)).others.append(every[name])
    order = {name: k for k, name in enumerate(channels)}
    sites = [site for draft in drafts.values() if (site := _site(draft, order))]
    placed = {channel.name for site in sites for channel in site.channels}
    if len(sites) < 2 and placed.issuperset(channels) and not stated:
        # One site is no graph, so it is the channels of one device that are to be related.
        sites, placed = [], set()
    sites += [Site(name, name, (every[name],)) for name in channels if name not in placed]
    repeats = Counter(site.label for site in sites)
    sites = [replace(site, label=site.id) if repeats[site.label] > 1 and not site.stated else site for site in sites]
    return tuple(sorted(sites, key=lambda site: order[site.id]))


def _metadata(column: pa.Field) -> dict[str, str]:
    return {key: value for key in ("unit", "quantity", "site", "phasor", "phase") if (value := metadata(column, key))}


def _channel(name: str, quantity: str | None, unit: str | None) -> Channel:
    """Tells reactive and apparent power from active power, which `quantities` takes as one."""
    if quantity in ("power", "energy"):
        text = (unit if unit and "u" not in unit.lower() else " ".join(words(name))).lower()
        if re.search(r"\b(reactive|[km]?varh?|q\d*)\b", text):
            quantity = f"reactive {quantity}"
        elif quantity == "power" and re.search(r"\b(apparent|[km]?va)\b", text):
            quantity = "apparent power"
    return Channel(name, quantity, unit)


def _as_said(name: ChannelName, said: Mapping[str, str]) -> ChannelName:
    if "site" in said:
        name = replace(name, station=said["site"])
    # A phasor's name that is part of the column's has been read already, with any phase in it.
    if "phasor" in said and f".{said['phasor']}." not in name.channel.name:
        title = f"{name.station} {said['phasor']}"
        name = replace(name, stem=title, title=title, phase="")
    if "phase" in said:
        phase = _SEQUENCES.get(said["phase"].upper(), said["phase"].upper())
        # The number in I1 and I2 still tells two lines apart when both are said to be of the positive sequence.
        is_line = name.phase.isdigit() and name.phase != "1" and phase == "+"
        name = replace(name, stem=f"{name.stem} {name.phase}" if is_line else name.stem, phase=phase)
    return name


def _by_meter(names: list[ChannelName], sited: set[str]) -> list[ChannelName]:
    """A stated site with one voltage magnitude for each phase is a meter, whatever else its columns' names say."""
    voltages = Counter((name.station, name.phase) for name in names if name.kind == "voltage")
    others = {station for (station, _), count in voltages.items() if count > 1}
    others |= {name.station for name in names if "angle" in (name.channel.quantity or "")}
    is_meter = {name.channel.name for name in names if name.station not in others} & sited
    return [replace(name, stem=name.station) if name.channel.name in is_meter else name for name in names]


class _Places:
    """Finds the site that a name belongs to: the one whose name it begins with, or alone shares a beginning with."""

    def __init__(self) -> None:
        self._exact: dict[tuple[str, ...], _Draft] = {}
        self._beginning: dict[tuple[str, ...], dict[int, _Draft]] = defaultdict(dict)

    def add(self, text: str, draft: _Draft) -> None:
        key = name_key(text)
        self._exact.setdefault(key, draft)
        for length in range(1, len(key)):
            self._beginning[key[:length]][id(draft)] = draft

    def find(self, name: ChannelName) -> _Draft | None:
        for key in name_key(f"{name.stem} {name.phase}"), name_key(name.station):
            for length in range(len(key), 0, -1):
                if key[:length] in self._exact:
                    return self._exact[key[:length]]
                if len(sharing := self._beginning.get(key[:length], {})) == 1:
                    return next(iter(sharing.values()))
        return None


def _drafts(names: Sequence[ChannelName], stated: Mapping[str, str]) -> dict[tuple[str, ...], _Draft]:
    """A site for each station with currents and for each other voltage, with the channels that are named after it."""
    phasors = find_phasors(names)
    in_phasors = {channel.name for _, phasor in phasors for channel in phasor.channels}
    loose = [name for name in names if name.channel.name not in in_phasors]
    voltages = [(name, phasor) for name, phasor in phasors if name.kind == "voltage"]
    currents = [(name, phasor) for name, phasor in phasors if name.kind == "current"]
    with_currents = {name.station for name, phasor in currents if phasor.magnitudes}
    drafts: dict[tuple[str, ...], _Draft] = {(site,): _Draft(site, stated=True) for site in stated.values()}
    places, counts = _Places(), Counter(name.station for name, _ in voltages)

    def place(name: ChannelName) -> _Draft | None:
        return drafts[stated[name.channel.name],] if name.channel.name in stated else places.find(name)

    for name, phasor in voltages:
        if phasor.id in stated:
            draft = drafts[stated[phasor.id],]
        elif name.station in with_currents or counts[name.station] == 1:
            label = name.stem if name.stem == phasor.id and name.station not in with_currents else name.station
            draft = drafts.setdefault(("station", name.station), _Draft(label or phasor.id))
            places.add(name.station, draft)
        else:
            draft = drafts["voltage", phasor.id] = _Draft(phasor.name, name.station)
        draft.voltages.append(phasor)
        places.add(name.stem, draft)
    for name in loose:
        # A meter has no angle. Each of its phases is a site, since each lies on a network of its own.
        if name.kind == "voltage" and name.channel.name not in stated and not (voltages and places.find(name)):
            is_named = name.stem and (not name.stem.isdigit() or name.channel.name.startswith(name.stem))
            label = f"{name.stem} {name.phase}".strip() if is_named else name.channel.name
            drafts["meter", name.channel.name] = _Draft(label, others=[name.channel])
            places.add(f"{name.stem} {name.phase}", drafts["meter", name.channel.name])
    for name, phasor in _paired(currents, voltages):
        if found := place(name):
            found.currents.append(phasor)
    for name in loose:
        if ("meter", name.channel.name) not in drafts and (found := place(name)):
            found.others.append(name.channel)
    return drafts


def _paired(
    currents: Sequence[tuple[ChannelName, PhasorChannels]], voltages: Sequence[tuple[ChannelName, PhasorChannels]]
) -> Iterator[tuple[ChannelName, PhasorChannels]]:
    """The currents, each with the voltage of its own bay where there is exactly one."""
    by_bay = defaultdict(list)
    for name, phasor in voltages:
        by_bay[name.station, name_key(name.stem)].append(phasor.id)
    for name, phasor in currents:
        own = by_bay[name.station, name_key(name.stem)]
        yield name, replace(phasor, voltage=own[0]) if len(own) == 1 else phasor


def _site(draft: _Draft, order: Mapping[str, int]) -> Site | None:
    """The finished site, or None if none of its channels is in the spectrum."""
    rank = {quantity: k for k, quantity in enumerate(("voltage angle", "voltage magnitude", *PREFERRED[1:3]))}
    chosen = [channel for channel in draft.channels if channel.name in order]
    if not chosen:
        return None
    first = min(chosen, key=lambda channel: rank.get(channel.quantity or "", len(rank)))
    voltages = sorted(draft.voltages, key=lambda phasor: first not in phasor.channels)
    parts = tuple(draft.channels), tuple(voltages), tuple(draft.currents)
    return Site(first.name, draft.label, *parts, station=draft.station, stated=draft.stated)
