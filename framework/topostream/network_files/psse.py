"""Reads the power flow data of PSS/E (.raw), revisions 30 to 35."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from topostream.core.errors import InputError
from topostream.core.network import Branch, Bus, PowerNetwork
from topostream.network_files.building import build_network, star_legs, switch
from topostream.network_files.cells import read_text
from topostream.network_files.matpower import BUS_KINDS, ISOLATED

REVISIONS = range(30, 36)
_FIELD = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^\s,/'"]*))\s*(,?)""")
_WINDING_OUT = {4: 0, 2: 1, 3: 2}
"""The one winding that is out of service, by a three-winding transformer's status."""
_SECTIONS_BEFORE_SWITCHED_SHUNTS = 10
"""Areas, DC lines of three kinds, correction tables, line groups, zones, transfers, owners and FACTS devices."""


@dataclass(frozen=True)
class RawRecord:
    """One line of the file. A field that is left out has its default."""

    fields: list[str]
    place: str

    def text(self, index: int) -> str:
        return self.fields[index].strip() if index < len(self.fields) else ""

    def value(self, index: int, default: float = 0.0) -> float:
        try:
            if math.isfinite(value := float(self.text(index) or default)):
                return value
        except ValueError:
            pass
        raise InputError(
            f"{self.place}: {self.text(index)!r} is not a number; check the revision in the file's first line, and "
            "save the case with bus numbers."
        )

    def power(self, index: int) -> complex:
        return complex(self.value(index), self.value(index + 1))

    def bus(self, index: int) -> str:
        """A negative number only marks the metered end."""
        return str(abs(int(self.value(index))))


class RawFile:
    """The records of a file, read one section after another."""

    def __init__(self, path: Path) -> None:
        self._path = path
        lines = [(k, line) for k, line in enumerate(read_text(path).split("\n"), 1) if not line.startswith("@!")]
        records = [RawRecord(_fields(line), f"{path}, line {k}") for k, line in lines]
        self.head = records[0] if records else RawRecord([], str(path))
        # Two lines of title follow the first, unless the file was put together by hand.
        titled = len(lines) < 2 or not re.match(r"\s*\d+\s*,\s*'", lines[1][1])
        self._records = (record for record in records[3 if titled else 1 :] if any(record.fields))
        self._ended = False

    def following(self, section: str) -> RawRecord:
        if (record := next(self._records, None)) is None:
            raise InputError(f"{self._path} is cut short: it ends before its {section} data do. Export it again.")
        return record

    def section(self, name: str) -> Iterator[RawRecord]:
        """The records up to the next 0. After a Q, all sections are empty."""
        while not self._ended and (first := (record := self.following(name)).text(0).upper()) != "0":
            self._ended = first == "Q"
            if not self._ended:
                yield record

    def later_section(self, skipped: int) -> list[RawRecord]:
        """A section that a file may end without."""
        try:
            return [list(self.section("last")) for _ in range(skipped + 1)][-1]
        except InputError:
            return []


def read_psse(path: Path) -> PowerNetwork:
    """The network of a .raw file. DC lines, and the switches inside a revision 34 or 35 substation, are left out."""
    raw = RawFile(path)
    base, revision = raw.head.value(1, 100.0), int(raw.head.value(2, 30))
    if revision not in REVISIONS or not base > 0:
        raise InputError(f"{path} does not start as a PSS/E case of revision 30 to 35 does; export it as revision 33.")
    records = list(raw.section("bus"))
    if revision >= 34 and not any(record.text(0).isdigit() for record in records):
        records = list(raw.section("bus"))  # Those were the settings of the whole system.
    listed = build_network((_bus(record, revision) for record in records), (), str(path)).buses
    buses = {bus.id: bus for bus in listed}
    _add_injections(raw, buses, revision)
    branches = [_line(record, buses, revision, base) for record in raw.section("branch")]
    if revision >= 34:
        branches += [switch(r.bus(0), r.bus(1), closed=r.value(16, 1) != 0) for r in raw.section("switching device")]
    for record in raw.section("transformer"):
        lines = [raw.following("transformer") for _ in range(3 if record.bus(2) == "0" else 4)]
        branches += _transformer(record, lines[0], lines[1:], buses, base)
    for record in raw.later_section(_SECTIONS_BEFORE_SWITCHED_SHUNTS) if revision >= 32 else ():
        status, setting = (4, 11) if revision >= 35 else (3, 9)
        _add(buses, record, shunt=1j * record.value(setting) * bool(record.value(status, 1)))
    dead = {record.bus(0) for record in records if record.value(3, 1) == ISOLATED}
    live = (replace(branch, in_service=False) if branch.pair & dead else branch for branch in branches)
    return build_network(buses.values(), live, str(path), base)


def _fields(line: str) -> list[str]:
    """Fields are parted by a comma or by blanks, and a slash starts a comment."""
    fields, start = [], 0
    while (found := _FIELD.match(line, start)) and found.end() > start:
        fields.append(found[1] or found[2] or found[3] or "")
        start = found.end()
    return fields


def _bus(record: RawRecord, revision: int) -> Bus:
    magnitude = 8 if revision == 30 else 7
    return Bus(
        record.bus(0),
        int(record.bus(0)),
        record.text(1) or None,
        record.value(2) or None,
        BUS_KINDS.get(record.value(3, 1)),
        shunt=record.power(4) if revision == 30 else 0j,
        voltage=record.value(magnitude, 1.0),
        angle=record.value(magnitude + 1),
    )


def _bus_at(buses: dict[str, Bus], record: RawRecord, index: int = 0) -> Bus:
    if record.bus(index) not in buses:
        raise InputError(f"{record.place}: bus {record.bus(index)} is not among the file's buses; add or correct it.")
    return buses[record.bus(index)]


def _add(buses: dict[str, Bus], record: RawRecord, index: int = 0, **powers: complex) -> None:
    bus = _bus_at(buses, record, index)
    buses[bus.id] = replace(bus, **{name: getattr(bus, name) + power for name, power in powers.items()})


def _add_injections(raw: RawFile, buses: dict[str, Bus], revision: int) -> None:
    for record in raw.section("load"):
        if record.value(2, 1):
            _add(buses, record, load=record.power(5) + record.power(7), shunt=record.power(9))
    for record in raw.section("fixed shunt") if revision > 30 else ():
        if record.value(2, 1):
            _add(buses, record, shunt=record.power(3))
    for record in raw.section("generator"):
        if record.value(15 if revision >= 35 else 14, 1):
            _add(buses, record, generation=record.power(2))


def _line(record: RawRecord, buses: dict[str, Bus], revision: int, base: float) -> Branch:
    """The line. The reactors at its ends are added to ``buses``."""
    status = 23 if revision >= 34 else 13
    source, target = _bus_at(buses, record).id, _bus_at(buses, record, 1).id
    r, x, b = record.value(3), record.value(4), record.value(5)
    if live := record.value(status, 1) != 0:
        for end in 0, 1:
            _add(buses, record, end, shunt=record.power(status - 4 + 2 * end) * base)
    return Branch(source, target, r, x, b, in_service=live, circuit=record.text(2) or "1")


def _transformer(
    record: RawRecord, impedances: RawRecord, windings: list[RawRecord], buses: dict[str, Bus], base: float
) -> list[Branch]:
    """One branch, or three that meet at a star point, which is added to ``buses``."""
    ends = [_bus_at(buses, record, k) for k in range(len(windings))]
    ratios = [_ratio(winding, bus, record.value(4, 1)) for winding, bus in zip(windings, ends, strict=True)]
    between = [_impedance(impedances, 3 * k, record.value(5, 1), base) for k in range(3)]
    status, circuit = int(record.value(11, 1)), record.text(3) or "1"

    def leg(k: int, target: str, z: complex, tap: float) -> Branch:
        live = status != 0 and (len(ends) == 2 or _WINDING_OUT.get(status) != k)
        return Branch(ends[k].id, target, z.real, z.imag, 0.0, tap, windings[k].value(2), live, circuit, "transformer")

    if len(ends) == 2:
        return [leg(0, ends[1].id, between[0] * ratios[1] ** 2, ratios[0] / ratios[1])]
    star = f"{'-'.join(bus.id for bus in ends)}/{circuit}"
    buses[star] = Bus(star, kind="star", voltage=impedances.value(9, 1.0), angle=impedances.value(10))
    return [leg(k, star, z, ratios[k]) for k, z in enumerate(star_legs(between))]


def _ratio(winding: RawRecord, bus: Bus, code: float) -> float:
    """Per unit of the bus's voltage. By ``code``, the file has that, or kV, or per unit of the winding's own."""
    if code == 1 or not bus.kv:
        return winding.value(0) or 1.0
    if code == 2:
        return (winding.value(0) or bus.kv) / bus.kv
    return (winding.value(0) or 1.0) * (winding.value(1) or bus.kv) / bus.kv


def _impedance(record: RawRecord, index: int, code: float, base: float) -> complex:
    """Per unit on ``base``. By ``code``, the file has that, or uses the winding's base, or gives the loss in watts."""
    z, own = record.power(index), record.value(index + 2) or base
    if code == 3:
        r = z.real / 1e6 / own
        z = complex(r, math.sqrt(max(z.imag**2 - r**2, 0.0)))
    return z if code == 1 else z * base / own
