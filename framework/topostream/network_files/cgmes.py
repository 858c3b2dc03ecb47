"""Reads CGMES models, the CIM files that European operators exchange, through PowSyBl."""

import io
import math
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from topostream.core.errors import InputError
from topostream.core.network import Branch, Bus, PowerNetwork
from topostream.network_files.building import build_network, per_unit, switch
from topostream.network_files.cells import MAX_UNPACKED_BYTES, check_archive, read_bytes
from topostream.network_files.elements import Element, with_power
from topostream.network_files.extras import library

_DOCTYPE = re.compile(rb"<\0*!\0*D\0*O\0*C\0*T\0*Y\0*P\0*E")
"""In any Unicode encoding. A document type may make an XML parser fetch other files, and CGMES has none."""


def is_cim(start: bytes) -> bool:
    """Whether a file that begins with ``start`` is CIM in RDF/XML."""
    return b"rdf:RDF" in start and b"iec.ch/TC57" in start


def read_cgmes(path: Path) -> PowerNetwork:
    """The network in a zip file, a folder, or one XML file together with the other profiles beside it."""
    powsybl = library("pypowsybl", "cgmes", f"{path} is a CGMES model, and reading it")
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in dict(_profiles(path)).items():
            if _DOCTYPE.search(content):
                raise InputError(f"{path}: {name} declares a document type, which CGMES does not allow; remove it.")
            archive.writestr(name, content)
        if not archive.namelist():
            raise InputError(f"{path} holds no CGMES profiles; give the EQ, TP and SSH files in a folder or zip file.")
    try:
        grid = powsybl.network.load_from_binary_buffer(packed)
    except powsybl.PyPowsyblError as error:
        raise InputError(
            f"{path} cannot be read as CGMES: {str(error).rstrip('.')}. Give the EQ, TP and SSH files and the "
            "boundary set together, in one folder or zip file."
        ) from None
    buses = _buses(grid)
    return build_network(*_with_branches(grid, buses), str(path))


def _profiles(path: Path) -> Iterator[tuple[str, bytes]]:
    """The XML files by name. Each is often zipped by itself."""
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    if path.suffix.lower() in (".xml", ".rdf"):
        files = [file for file in sorted(path.parent.iterdir()) if _model_of(file) in (_model_of(path), "boundary")]
    for file in files:
        if file.suffix.lower() in (".xml", ".rdf", ".zip") and file.is_file():
            yield from _unpacked(file.name, read_bytes(file, MAX_UNPACKED_BYTES), path, depth=2)


def _model_of(file: Path) -> str:
    """A profile's name without the letters that tell the profiles apart."""
    if re.search(r"(?:EQ|TP)_?BD", file.name):
        return "boundary"
    return re.sub(r"(?<![A-Za-z])(?:EQ|TP|SSH|SV)(?![A-Za-z])", "", file.name)


def _unpacked(name: str, content: bytes, path: Path, depth: int) -> Iterator[tuple[str, bytes]]:
    if name.lower().endswith(".zip") and depth:
        check_archive(content, path)
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for member in archive.namelist():
                try:
                    inner = archive.read(member)
                except (zipfile.BadZipFile, RuntimeError, NotImplementedError) as error:
                    raise InputError(f"{path} cannot be unpacked ({error}); unpack it, and give the folder.") from None
                yield from _unpacked(Path(member).name, inner, path, depth - 1)
    elif is_cim(content[:4096]):
        yield f"{Path(name).stem}.xml", content


def _rows(grid: Any, table: str) -> list[Element]:
    frame = getattr(grid, f"get_{table}")(all_attributes=True)
    return [Element(str(key), cells) for key, cells in frame.to_dict("index").items()]


def _buses(grid: Any) -> dict[str, Bus]:
    """A bus is named for its busbar, or as in the file."""
    levels = {row.key: row for row in _rows(grid, "voltage_levels")}
    rows = _rows(grid, "bus_breaker_view_buses")
    stations = _stations(rows, levels, {row.key: row.text("name") for row in _rows(grid, "substations")})
    busbars = {row.text("bus_breaker_bus_id"): row.text("name") for row in _rows(grid, "busbar_sections")}
    buses = {}
    for row in rows:
        level = levels[row.text("voltage_level_id")]
        named = busbars.get(row.key) if level.text("topology_kind") == "NODE_BREAKER" else row.text("name")
        kv, voltage = level.value("nominal_v") or None, row.value("v_mag")
        buses[row.key] = Bus(
            row.key,
            name=named or row.text("name") or None,
            kv=kv,
            kind="load",
            voltage=voltage / kv if voltage and kv else None,
            angle=row.value("v_angle") if voltage else None,
            station=stations.get(row.key),
        )
    # A line to the border, with no other half, is a load.
    for table in "loads", "generators", "shunt_compensators", "boundary_lines":
        for row in (row for row in _rows(grid, table) if row.flag("connected") and not row.text("tie_line_id")):
            bus = with_power(
                bus := buses[row.text("bus_breaker_bus_id")],
                load=complex(row.value("p0"), row.value("q0")),
                generation=complex(
                    row.value("target_p"), -row.value("q", -row.value("target_q")) * (table == "generators")
                ),
                shunt=complex(row.value("g"), row.value("b")) * (bus.kv or 0.0) ** 2,
            )
            buses[bus.id] = replace(bus, kind="generator") if table == "generators" else bus
    return buses


def _stations(rows: list[Element], levels: dict[str, Element], names: dict[str, str]) -> dict[str, str]:
    """The name of each substation, or else voltage level, that is one bus electrically, for one of its nodes."""
    places: dict[str, dict[str, str]] = {}
    for row in (row for row in rows if row.text("bus_id")):
        level = levels[row.text("voltage_level_id")]
        for name in level.text("name"), names.get(level.text("substation_id"), ""):
            places.setdefault(name, {}).setdefault(row.text("bus_id"), row.key)
    whole = [(name, *buses.values()) for name, buses in places.items() if name and len(buses) == 1]
    return {bus: name for name, bus in sorted(whole, key=lambda place: place[0] in names.values())}


def _with_branches(grid: Any, buses: dict[str, Bus]) -> tuple[list[Bus], list[Branch]]:
    """The buses with the transformers' star points, and the branches."""
    branches = []
    for row in _rows(grid, "lines"):
        source, target = _ends(row, buses, "1", "2")
        line = Branch(source.id, target.id, row.value("r"), row.value("x"), row.value("b1") + row.value("b2"))
        line = replace(line, tap=(target.kv or 1.0) / (source.kv or 1.0), in_service=_connected(row, "1", "2"))
        branches.append(per_unit(line, target.kv))
    for row in _rows(grid, "2_windings_transformers"):
        branch = _winding(row, "", *_ends(row, buses, "1", "2"))
        branches.append(replace(branch, in_service=_connected(row, "1", "2")))
    stars = []
    for row in _rows(grid, "3_windings_transformers"):
        stars.append(Bus(row.key, name=row.text("name") or None, kv=row.value("rated_u0"), kind="star"))
        for side, bus in zip("123", _ends(row, buses, *"123"), strict=True):
            branches.append(replace(_winding(row, side, bus, stars[-1]), in_service=_connected(row, side)))
    for row in (row for row in _rows(grid, "switches") if row.text("bus_breaker_bus1_id")):
        source, target = _ends(row, buses, "1", "2")
        branches.append(switch(source.id, target.id, closed=not row.flag("open")))
    return [*buses.values(), *stars], [*branches, *_tie_lines(grid, buses)]


def _ends(row: Element, buses: dict[str, Bus], *sides: str) -> list[Bus]:
    return [buses[row.text(f"bus_breaker_bus{side}_id")] for side in sides]


def _connected(row: Element, *sides: str) -> bool:
    return all(row.flag(f"connected{side}") for side in sides)


def _winding(row: Element, side: str, source: Bus, target: Bus) -> Branch:
    """PowSyBl gives ohms on the far side of an ideal transformer, whose ratio rho is in kV for each kV."""
    r, x = (row.value(f"{part}{side}_at_current_tap") for part in "rx")
    tap = (target.kv or math.nan) / (source.kv or math.nan) / (row.value(f"rho{side}") or math.nan)
    tap = tap if math.isfinite(tap) else 1.0
    branch = Branch(source.id, target.id, r, x, tap=tap, shift=-row.value(f"alpha{side}"), kind="transformer")
    return per_unit(branch, target.kv)


def _tie_lines(grid: Any, buses: dict[str, Bus]) -> Iterator[Branch]:
    """The lines that cross a border, each joined from its two halves."""
    halves = {row.key: row for row in _rows(grid, "boundary_lines")}
    for row in _rows(grid, "tie_lines"):
        both = [halves[row.text(f"boundary_line{side}_id")] for side in "12"]
        source, target = (buses[half.text("bus_breaker_bus_id")] for half in both)
        r, x, b = (sum(half.value(part) for half in both) for part in "rxb")
        tap = (target.kv or 1.0) / (source.kv or 1.0)
        yield per_unit(Branch(source.id, target.id, r, x, b, tap, in_service=_connected(row, "1", "2")), target.kv)
