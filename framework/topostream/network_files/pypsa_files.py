"""Reads PyPSA's networks, from the folder of CSV files or the workbook that it exports."""

import math
from dataclasses import replace
from pathlib import Path

from topostream.core.network import Branch, Bus, BusKind, PowerNetwork
from topostream.network_files.building import BASE_MVA, build_network, bus_called, per_unit
from topostream.network_files.cells import read_rows
from topostream.network_files.elements import Element, Elements, as_elements, bus_of, live, with_power

_TABLES = ("buses", "lines", "line_types", "transformers", "loads", "generators", "shunt_impedances")
_CONTROLS: dict[str, BusKind] = {"Slack": "slack", "PV": "generator"}


def read_pypsa_folder(folder: Path) -> PowerNetwork:
    """The network in what ``export_to_csv_folder`` wrote."""
    files = (folder / f"{name}.csv" for name in _TABLES)
    return read_pypsa({file.stem: as_elements(read_rows(file)) for file in files if file.exists()}, str(folder))


def read_pypsa(tables: Elements, place: str) -> PowerNetwork:
    """The network of PyPSA's tables. Its links are controlled transfers, such as DC lines, and are left out."""
    buses = {row.key: _bus(row) for row in tables.get("buses", ())}
    for row in live(tables, "loads", "active"):
        bus = bus_of(buses, row, "bus", place)
        buses[bus.id] = with_power(bus, load=complex(row.value("p_set"), row.value("q_set")))
    for row in live(tables, "generators", "active"):
        bus = bus_of(buses, row, "bus", place)
        bus = replace(bus, kind="slack" if bus.kind == "slack" else _CONTROLS.get(row.text("control"), bus.kind))
        buses[bus.id] = with_power(bus, generation=complex(row.value("p_set"), row.value("q_set")))
    for row in live(tables, "shunt_impedances", "active"):
        bus = bus_of(buses, row, "bus", place)
        buses[bus.id] = with_power(bus, shunt=complex(row.value("g"), row.value("b")) * (bus.kv or 0.0) ** 2)
    types = {row.key: row for row in tables.get("line_types", ())}
    branches = [per_unit(_line(row, types), bus_of(buses, row, "bus0", place).kv) for row in tables.get("lines", ())]
    return build_network(buses.values(), [*branches, *map(_transformer, tables.get("transformers", ()))], place)


def _bus(row: Element) -> Bus:
    position = row.value("x"), row.value("y")
    return replace(
        bus_called(row.key), kv=row.value("v_nom", 1.0), kind="load", position=position if any(position) else None
    )


def _line(row: Element, types: dict[str, Element]) -> Branch:
    """In ohms. A type overrides the line's own values, and PyPSA does not export its standard types."""
    line = Branch(row.text("bus0"), row.text("bus1"), in_service=_is_live(row))
    if not row.text("type"):
        return replace(line, r=row.value("r"), x=row.value("x") or None, b=row.value("b"))
    if not (kind := types.get(row.text("type"))):
        return line
    length, count = row.value("length"), row.value("num_parallel") or 1.0
    r, x = (kind.value(f"{part}_per_length") * length / count for part in "rx")
    b = 2e-9 * math.pi * kind.value("f_nom", 50.0) * kind.value("c_per_length") * length * count
    return replace(line, r=r, x=x, b=b)


def _transformer(row: Element) -> Branch:
    branch = Branch(row.text("bus0"), row.text("bus1"), in_service=_is_live(row), kind="transformer")
    if row.text("type") or not row.value("s_nom"):
        return branch
    ratio, scale = row.value("tap_ratio") or 1.0, BASE_MVA / row.value("s_nom")
    if row.value("tap_side"):
        ratio, scale = 1 / ratio, scale * ratio**2
    return replace(
        branch, r=row.value("r") * scale, x=row.value("x") * scale, tap=ratio, shift=row.value("phase_shift")
    )


def _is_live(row: Element) -> bool:
    """A line of a type with no circuits is only a candidate for building."""
    return row.flag("active") and not (row.text("type") and row.value("num_parallel", 1.0) == 0)
