"""The operator's model of a power network, and the matching of its buses to sites."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from topostream.core.errors import InputError

if TYPE_CHECKING:
    from topostream.core.sites import Site
    from topostream.core.topology import Node

BusKind = Literal["load", "generator", "slack", "star"]
BranchKind = Literal["line", "transformer", "switch"]
ImpedanceUnit = Literal["pu", "ohm"]

SWITCH_REACTANCE = 1e-6
"""Per unit. Far below any line's, and not zero, so that an admittance matrix stays finite."""
_CODE_PAGES = ("cp1252", "cp1250", "cp1254", "cp1251", "cp1253", "cp1255", "cp1256", "cp874", "gbk", "cp949")


@dataclass(frozen=True)
class Bus:
    """A bus of a model. What the file does not give is None, or zero for powers."""

    id: str
    """Unique in the model: the number as text, or else the name."""
    number: int | None = None
    name: str | None = None
    kv: float | None = None
    """The nominal voltage, line to line."""
    kind: BusKind | None = None
    """A "star" is the point inside a three-winding transformer, which no sensor can measure."""
    load: complex = 0j
    """MW + j MVAr, as is the generation."""
    generation: complex = 0j
    shunt: complex = 0j
    """The admittance G + jB, as MW drawn and MVAr supplied at nominal voltage."""
    voltage: float | None = None
    """The solved magnitude, per unit."""
    angle: float | None = None
    """The solved angle, in degrees."""
    position: tuple[float, float] | None = None
    """East and north, or longitude and latitude."""
    station: str | None = None
    """A second name, such as that of a substation which has no other bus."""
    phase: str | None = None
    """For a meter, the phase on record."""
    transformer: str | None = None
    """For a meter, the transformer on record."""


@dataclass(frozen=True)
class Branch:
    """A line, a transformer or a switch, as a π section behind an ideal transformer at ``source``."""

    source: str
    """A bus's id, as is ``target``."""
    target: str
    r: float | None = None
    """The series resistance, in the network's ``unit``, as is the reactance ``x``."""
    x: float | None = None
    b: float = 0.0
    """The whole charging susceptance."""
    tap: float = 1.0
    """The ratio, as a multiple of the ratio of the buses' nominal voltages."""
    shift: float = 0.0
    """The degrees by which ``target`` lags."""
    in_service: bool = True
    """False also for an open switch, and for a line behind one."""
    circuit: str = "1"
    """Tells parallel branches apart."""
    kind: BranchKind = "line"

    @property
    def pair(self) -> frozenset[str]:
        return frozenset((self.source, self.target))


@dataclass(frozen=True)
class PowerNetwork:
    """Buses and branches, with the conventions of a MATPOWER case.

    >>> PowerNetwork((Bus("1", 1), Bus("2", 2)), (Branch("1", "2", r=0.01, x=0.1),)).branches[0].in_service
    True
    """

    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...] = ()
    base_mva: float = 100.0
    unit: ImpedanceUnit | None = "pu"
    """Of r and x: per unit on ``base_mva`` and the target's kV. A table without voltages may give ohms, or not say."""
    ordered: bool = False
    """True for a matrix without names, whose rows are the sites in their order."""


def plain_name(name: str) -> str:
    """A name without case, spacing and leading zeros, in which two names of one thing often differ."""
    return re.sub(r"[\s_]|(?<![\d.])0+(?=\d)|(?<=\D)-|(?<=\d)\.0+$", "", name.casefold())


def names_of(site: "Site | Node") -> tuple[str, ...]:
    """Everything that a user may call a site: its id, its label and its columns."""
    columns = (channel if isinstance(channel, str) else channel.name for channel in site.channels)
    return tuple(dict.fromkeys((site.id, site.label or site.id, *columns)))


def match_sites(network: PowerNetwork, sites: Iterable["Site | Node"]) -> dict[str, str]:
    """The node id of every bus, by bus id: its site's id, or a name like ``bus3``, which is no site's, if it has none.

    Bus 3 is the site ``bus3`` or ``3``, or the site that has its name. Where names and numbers contradict each other,
    whichever places more sites is used alone, and names if they place as many.

    >>> from topostream.core.topology import Node
    >>> network = PowerNetwork((Bus("1", 1, "Ash"), Bus("2", 2), Bus("3", 3)))
    >>> match_sites(network, [Node("ASH"), Node("bus2.angle", label="bus2")])
    {'1': 'ASH', '2': 'bus2.angle', '3': 'bus3'}
    """
    called = {site.id: names_of(site) for site in sites}
    if network.ordered:
        return _in_order(network, list(called))
    buses = [bus for bus in network.buses if bus.kind != "star"]
    named = _paired({bus.id: _names(bus) for bus in buses}, called)
    numbered = _paired(
        {bus.id: [f"bus{bus.number}", str(bus.number)] for bus in buses if bus.number is not None}, called
    )
    both = named | numbered
    agree = both == numbered | named and len(set(both.values())) == len(both)
    by_number = agree or len(numbered) > len(named)
    ids = both if agree else numbered if by_number else named
    taken = {name for names in called.values() for name in names}
    for bus in network.buses:
        if bus.id not in ids:
            numbers = bus.number is not None and (by_number or not bus.name)
            name = f"bus{bus.number}" if numbers else [*_names(bus), bus.id][0]
            while name in taken:
                name += " (model)"
            taken.add(name)
            ids[bus.id] = name
    return {bus.id: ids[bus.id] for bus in network.buses}


def _names(bus: Bus) -> list[str]:
    """A bus's names. One that is a number, as in pandapower's copies of published cases, is read as a bus number."""
    names = [name for name in (bus.name, bus.station) if name]
    return [f"bus{bus.name}", *names] if bus.name and bus.name.isdecimal() else names


def _in_order(network: PowerNetwork, sites: list[str]) -> dict[str, str]:
    """Sites that are numbered from 0 or 1 take the rows by their numbers, and others by their order."""
    if len(sites) != len(network.buses):
        raise InputError(
            f"The matrix has {len(network.buses)} rows and no names, and the recording has {len(sites)} sites; "
            "put the sites' names in its first row and first column."
        )
    for first in 0, 1:
        if set(sites) == set(numbers := [str(first + k) for k in range(len(sites))]):
            sites = numbers
    return dict(zip((bus.id for bus in network.buses), sites, strict=True))


def _paired(buses: Mapping[str, Iterable[str]], sites: Mapping[str, Iterable[str]]) -> dict[str, str]:
    """Each bus's site, by a name that only the two of them have: as it is written, or else loosely."""
    paired: dict[str, str] = {}
    for spelling in (str, plain_name, _legacy_bytes, station_of):
        placed = set(paired.values())
        bus_of = _owners({bus: map(spelling, names) for bus, names in buses.items()})
        site_of = _owners({site: map(spelling, names) for site, names in sites.items()})
        for name, site in site_of.items():
            if name in bus_of and bus_of[name] not in paired and site not in placed:
                # Two names that merely start alike are not one place.
                if spelling is station_of and name not in map(plain_name, buses[bus_of[name]]):
                    continue
                paired[bus_of[name]] = site
                placed.add(site)
    return paired


def _legacy_bytes(name: str) -> str:
    """The name's bytes in its code page. They are the same in two files, even if one's page was guessed wrongly."""
    for page in _CODE_PAGES:
        with suppress(UnicodeError):
            return name.encode(page).decode("latin-1")
    return name


def station_of(name: str) -> str:
    """``bus3`` of the column ``bus3.angle``."""
    return plain_name(re.split(r"\.(?=\D)", name)[0])


def _owners(names: Mapping[str, Iterable[str]]) -> dict[str, str]:
    """The owner of each name that has only one."""
    owned = [(name, owner) for owner, its in names.items() for name in dict.fromkeys(its)]
    counts = Counter(name for name, _ in owned)
    return {name: owner for name, owner in owned if counts[name] == 1}
