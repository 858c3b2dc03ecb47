"""Reads pandapower's networks, from its JSON or its workbooks.

pandapower's own loader imports and calls whatever a file names, so the tables are read here as plain data.
"""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from topostream.core.errors import InputError
from topostream.core.network import Branch, Bus, PowerNetwork
from topostream.network_files.building import BASE_MVA, build_network, per_unit, star_legs, switch
from topostream.network_files.elements import Element, Elements, bus_of, live, with_power

_TABLES = (
    "bus res_bus bus_geodata line trafo trafo3w impedance tcsc switch load asymmetric_load storage ward xward sgen gen "
    "ext_grid res_gen res_ext_grid shunt"
)
_WINDINGS = ("hv", "mv", "lv")


def is_pandapower(data: object) -> bool:
    """Whether parsed JSON is a pandapower network."""
    return isinstance(data, dict) and (data.get("_class") == "pandapowerNet" or {"bus", "line", "trafo"} <= set(data))


def read_pandapower_json(data: Mapping[str, Any], place: str) -> PowerNetwork:
    """The network in what ``pandapower.to_json`` wrote."""
    try:
        net = _unwrapped(data)
        tables = {name: _elements(_unwrapped(net[name])) for name in _TABLES.split() if name in net}
        hertz = float(_unwrapped(net.get("f_hz", 50)))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{place} is not as pandapower's to_json writes it ({error!r}); save it again.") from None
    return read_pandapower(tables, hertz, place)


def read_pandapower(tables: Elements, hertz: float, place: str) -> PowerNetwork:
    """The network of pandapower's tables. A bus's number is its index."""
    solved = {row.key: row for row in tables.get("res_bus", ())}
    drawn = {row.key: (row.value("x"), row.value("y")) for row in tables.get("bus_geodata", ())}
    buses = {row.key: _bus(row, solved.get(row.key), drawn.get(row.key)) for row in tables.get("bus", ())}
    _add_injections(tables, buses, place)
    dead = {row.key for row in tables.get("bus", ()) if not row.flag("in_service")}
    switches = tables.get("switch", ())
    opened = {(row.text("et"), row.text("element"), row.text("bus")) for row in switches if not row.flag("closed")}
    branches = [
        replace(
            branch,
            in_service=row.flag("in_service")
            and dead.isdisjoint(branch.pair)
            and all((kind, row.key, end) not in opened for end in branch.pair),
        )
        for kind, row, branch in _branches(tables, buses, hertz, place)
    ]
    for row in (row for row in switches if row.text("et") == "b"):
        ends = row.text("bus"), row.text("element")
        branches.append(switch(*ends, closed=row.flag("closed") and dead.isdisjoint(ends)))
    return build_network(buses.values(), branches, place)


def _unwrapped(value: Any) -> Any:
    """An object's content. The module and class that it names are never looked up."""
    value = value.get("_object", value) if isinstance(value, dict) else value
    return json.loads(value) if isinstance(value, str) else value


def _elements(frame: Mapping[str, Any]) -> list[Element]:
    if "data" in frame and "columns" in frame:
        rows = zip(frame["index"], frame["data"], strict=True)
        return [Element(str(key), dict(zip(frame["columns"], cells, strict=True))) for key, cells in rows]
    keys: Mapping[str, Any] = next(iter(frame.values()), {})
    return [Element(key, {column: cells[key] for column, cells in frame.items()}) for key in keys]


def _bus(row: Element, solved: Element | None, position: tuple[float, float] | None) -> Bus:
    try:
        east, north = json.loads(row.text("geo"))["coordinates"][:2]
        position = float(east), float(north)
    except (ValueError, KeyError, TypeError):
        pass
    voltage = solved.value("vm_pu") if solved else 0.0
    return Bus(
        row.key,
        int(row.key) if row.key.isdecimal() else None,
        row.text("name") or None,
        row.value("vn_kv") or None,
        "load",
        voltage=voltage or None,
        angle=solved.value("va_degree") if solved and voltage else None,
        position=position,
    )


def _add_injections(tables: Elements, buses: dict[str, Bus], place: str) -> None:
    def power(row: Element, *suffixes: str) -> complex:
        parts = (complex(row.value(f"p{part}_mw"), row.value(f"q{part}_mvar")) for part in suffixes or [""])
        return sum(parts) * row.value("scaling", 1.0)

    for name in "load", "asymmetric_load", "storage", "ward", "xward", "shunt", "sgen", "gen", "ext_grid":
        solved = {row.key: row for row in tables.get(f"res_{name}", ()) if power(row)}
        for row in live(tables, name, "in_service"):
            bus = bus_of(buses, row, "bus", place)
            if name == "shunt":
                rated = (bus.kv or 1.0) / (row.value("vn_kv") or bus.kv or 1.0)
                bus = with_power(bus, shunt=power(row).conjugate() * row.value("step", 1.0) * rated**2)
            elif name.endswith("gen") or name == "ext_grid":
                bus = with_power(bus, generation=power(solved.get(row.key, row)))
            else:
                bus = with_power(bus, load=power(row, "", "s", "_a", "_b", "_c"), shunt=power(row, "z").conjugate())
            if name in ("gen", "ext_grid"):
                slack = name == "ext_grid" or bus.kind == "slack" or (row.text("slack") and row.flag("slack"))
                bus = replace(bus, kind="slack" if slack else "generator")
            buses[bus.id] = bus


def _branches(
    tables: Elements, buses: dict[str, Bus], hertz: float, place: str
) -> Iterator[tuple[str, Element, Branch]]:
    """Each branch, after the letter by which switches call its table, and its row."""
    for row in tables.get("line", ()):
        source, target = (bus_of(buses, row, end, place) for end in ("from_bus", "to_bus"))
        length, count = row.value("length_km"), row.value("parallel") or 1.0
        r, x = (row.value(f"{part}_ohm_per_km") * length / count for part in "rx")
        b = 2e-9 * math.pi * hertz * row.value("c_nf_per_km") * length * count
        yield "l", row, per_unit(Branch(source.id, target.id, r, x, b), source.kv)
    for row in tables.get("impedance", ()):
        r, x = (row.value(f"{part}ft_pu") * BASE_MVA / (row.value("sn_mva") or BASE_MVA) for part in "rx")
        yield "", row, Branch(row.text("from_bus"), row.text("to_bus"), r, x)
    for row in tables.get("tcsc", ()):
        yield "", row, Branch(row.text("from_bus"), row.text("to_bus"))
    for row in tables.get("trafo", ()):
        high, low = (bus_of(buses, row, f"{side}_bus", place) for side in ("hv", "lv"))
        (upper, lead), (lower, lag) = _winding(row, "hv", high), _winding(row, "lv", low)
        z = _short_circuit(row, "", row.value("sn_mva")) * lower**2 / (row.value("parallel") or 1.0)
        b = -abs(row.value("i0_percent")) / 100 * row.value("sn_mva") / BASE_MVA * (row.value("parallel") or 1.0)
        shift = row.value("shift_degree") + lead - lag
        yield "t", row, Branch(high.id, low.id, z.real, z.imag, b, upper / lower, shift, kind="transformer")
    for row in tables.get("trafo3w", ()):
        star = Bus(f"trafo3w {row.key}", kind="star")
        buses[star.id] = star
        ratings = [row.value(f"sn_{side}_mva") for side in _WINDINGS]
        pairs = [_short_circuit(row, f"_{s}", min(ratings[k], ratings[(k + 1) % 3])) for k, s in enumerate(_WINDINGS)]
        for side, z in zip(_WINDINGS, star_legs(pairs), strict=True):
            ratio, lead = _winding(row, side, bus := bus_of(buses, row, f"{side}_bus", place))
            shift = lead - row.value(f"shift_{side}_degree")
            yield "t3", row, Branch(bus.id, star.id, z.real, z.imag, 0.0, ratio, shift, kind="transformer")


def _winding(row: Element, side: str, bus: Bus) -> tuple[float, float]:
    """A winding's voltage at its tap, per unit of its bus's, and the degrees by which the tap turns it."""
    ratio = row.value(f"vn_{side}_kv") / bus.kv if bus.kv else 1.0
    neutral = row.value("tap_neutral")
    steps = row.value("tap_pos", neutral) - neutral if row.text("tap_side") == side else 0.0
    step, turn = steps * row.value("tap_step_percent") / 100, math.radians(row.value("tap_step_degree"))
    if row.text("tap_changer_type") == "Ideal" or row.text("tap_phase_shifter").casefold() == "true":
        return ratio or 1.0, math.degrees(steps * turn or step)
    along, across = 1 + step * math.cos(turn), step * math.sin(turn)
    return ratio * math.hypot(along, across) or 1.0, math.degrees(math.atan2(across, along))


def _short_circuit(row: Element, side: str, rating: float) -> complex:
    whole, r = row.value(f"vk{side}_percent") / 100, row.value(f"vkr{side}_percent") / 100
    return complex(r, math.copysign(math.sqrt(max(whole**2 - r**2, 0.0)), whole)) * BASE_MVA / (rating or BASE_MVA)
