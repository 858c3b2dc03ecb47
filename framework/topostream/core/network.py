"""The operator's model of a power network, and the matching of its buses to sites."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from topostream.core.sites import Site
    from topostream.core.topology import Node

BusKind = Literal["load", "generator", "slack", "star"]
BranchKind = Literal["line", "transformer", "switch"]
ImpedanceUnit = Literal["pu", "ohm"]

SWITCH_REACTANCE = 1e-6
"""Per unit. Far below any line's, and not zero, so that an admittance matrix stays finite."""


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
class Network:
    """Buses and branches, with the conventions of a MATPOWER case."""

    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...] = ()
    base_mva: float = 100.0
    unit: ImpedanceUnit | None = "pu"
    """Of r and x: per unit on ``base_mva`` and the target's kV. A table without voltages may give ohms, or not say."""


def plain_name(name: str) -> str:
    """A name without case, spacing and leading zeros, in which two names of one thing often differ."""
    return re.sub(r"[\s_]|(?<![\d.])0+(?=\d)|(?<=\D)-", "", name.casefold())


def names_of(site: "Site | Node") -> tuple[str, ...]:
    """Everything that a user may call a site: its id, its label and its columns."""
    columns = (channel if isinstance(channel, str) else channel.name for channel in site.channels)
    return tuple(dict.fromkeys((site.id, site.label or site.id, *columns)))


def match_sites(network: Network, sites: Iterable["Site | Node"]) -> dict[str, str]:
    """The node id of every bus, by bus id: its site's id, or a name like ``bus3``, which is no site's, if it has none.

    Bus 3 is the site ``bus3`` or ``3``, or the site that has its name. Where names and numbers contradict each other,
    whichever places more sites is used alone, and names if they place as many.

    >>> from topostream.core.topology import Node
    >>> network = Network((Bus("1", 1, "Ash"), Bus("2", 2), Bus("3", 3)))
    >>> match_sites(network, [Node("ASH"), Node("bus2.angle", label="bus2")])
    {'1': 'ASH', '2': 'bus2.angle', '3': 'bus3'}
    """
    called = {site.id: names_of(site) for site in sites}
    buses = [bus for bus in network.buses if bus.kind != "star"]
    named = _paired({bus.id: [bus.name] for bus in buses if bus.name}, called)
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
            name = f"bus{bus.number}" if bus.number is not None and (by_number or not bus.name) else bus.name or bus.id
            while name in taken:
                name += " (model)"
            taken.add(name)
            ids[bus.id] = name
    return {bus.id: ids[bus.id] for bus in network.buses}


def _paired(buses: Mapping[str, Iterable[str]], sites: Mapping[str, Iterable[str]]) -> dict[str, str]:
    """Each bus's site, by a name that only the two of them have: as it is written, or else loosely."""
    paired: dict[str, str] = {}
    for spelling in (str, plain_name, _station):
        placed = set(paired.values())
        bus_of = _owners({bus: map(spelling, names) for bus, names in buses.items()})
        site_of = _owners({site: map(spelling, names) for site, names in sites.items()})
        for name, site in site_of.items():
            if name in bus_of and bus_of[name] not in paired and site not in placed:
                # Two names that merely start alike are not one place.
                if spelling is _station and name not in map(plain_name, buses[bus_of[name]]):
                    continue
                paired[bus_of[name]] = site
                placed.add(site)
    return paired


def _station(name: str) -> str:
    """``bus3`` of the column ``bus3.angle``."""
    return plain_name(re.split(r"\.(?=\D)", name)[0])


def _owners(names: Mapping[str, Iterable[str]]) -> dict[str, str]:
    """The owner of each name that has only one."""
    owned = [(name, owner) for owner, its in names.items() for name in dict.fromkeys(its)]
    counts = Counter(name for name, _ in owned)
    return {name: owner for name, owner in owned if counts[name] == 1}
