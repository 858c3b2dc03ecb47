"""Reads OpenDSS circuits, as the positive-sequence network between their buses."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from topostream.core.errors import InputError
from topostream.core.network import Branch, Bus, PowerNetwork
from topostream.network_files.building import BASE_MVA, build_network, bus_called, per_unit, star_legs, switch
from topostream.network_files.elements import with_power
from topostream.network_files.extras import library
from topostream.network_files.opendss_script import Script

_SERIES = ("line", "reactor", "capacitor", "transformer", "autotrans")
_REGULATION = 0.2
"""The share by which taps and capacitors may move a voltage from its nominal value."""
_PHASES = {"1": "A", "2": "B", "3": "C"}


def read_opendss(path: Path) -> PowerNetwork:
    """The network of a master script. A bus whose loads are all on one phase has that phase on record."""
    script = Script(path)
    if not any(statement.lower().startswith('new "circuit.') for _, statement in script.statements):
        raise InputError(f"{path} defines no circuit; give the master file, which has the line New Circuit.")
    module = library("opendssdirect", "opendss", f"{path} is an OpenDSS script, and reading it")
    module.Basic.AllowChangeDir(False)  # Else a new engine moves the process to the folder where it was imported.
    dss, place = module.NewContext(), str(path)
    try:
        for place, statement in script.statements:  # noqa: B007
            dss.Text.Command(statement)
        place = str(path)
        states = _close_all(dss)
        stated = any("voltagebases=" in statement.lower() for _, statement in script.statements)
        buses = _buses(dss, script, stated_bases=stated)
        branches = [branch for name, live in states.items() for branch in _branches(dss, name, live, buses)]
    except module.DSSException as error:
        raise InputError(f"{place}: OpenDSS says: {' '.join(str(error).split())} Correct the script.") from None
    return build_network(buses.values(), branches, str(path))


def _close_all(dss: Any) -> dict[str, list[bool]]:
    """Whether each terminal of each series element was closed. All are then closed, to give every bus a voltage."""
    opened = set()
    for name in dss.SwtControls.AllNames() if dss.SwtControls.Count() else ():
        dss.SwtControls.Name(name)
        said = {dss.Properties.Value(key).lower()[:1] for key in ("state", "action")}
        if "o" in said and dss.CktElement.Enabled():
            opened.add(dss.SwtControls.SwitchedObj().lower())
    states = {}
    for name in (name for name in dss.Circuit.AllElementNames() if name.split(".")[0].lower() in _SERIES):
        dss.Circuit.SetActiveElement(name)
        element = dss.CktElement
        live = element.Enabled() and name.lower() not in opened
        terminals, phases = range(1, element.NumTerminals() + 1), range(1, element.NumPhases() + 1)
        states[name] = [live and not all(element.IsOpen(k, phase) for phase in phases) for k in terminals]
        element.Enabled(True)
        for terminal in terminals:
            element.Close(terminal, 0)
    return states


def _buses(dss: Any, script: Script, *, stated_bases: bool) -> dict[str, Bus]:
    """Without a stated base that fits, a bus's nominal voltage is the one that it has at no load."""
    dss.Text.Command("calcvoltagebases")
    buses = {}
    for name in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(name)
        idle = max(dss.Bus.VMagAngle()[::2], default=0.0) / 1e3
        fits = stated_bases and math.isclose(dss.Bus.kVBase(), idle, rel_tol=_REGULATION)
        kv = float(f"{math.sqrt(3) * (dss.Bus.kVBase() if fits else idle):.4g}")
        bus = replace(bus_called(name), id=name, kv=kv if kv > 0 else None, kind="load")
        buses[name] = replace(bus, position=script.positions.get(name))
    phases: dict[str, set[str]] = {}
    for _ in dss.Loads:
        name, *nodes = dss.CktElement.BusNames()[0].lower().split(".")
        buses[name] = with_power(buses[name], load=complex(dss.Loads.kW(), dss.Loads.kvar()) / 1e3)
        used = nodes or list(_PHASES)[: dss.CktElement.NumPhases()]
        phases.setdefault(name, set()).update(_PHASES[node] for node in used if node in _PHASES)
    for name in (name for name, used in phases.items() if len(used) == 1):
        buses[name] = replace(buses[name], phase=min(phases[name]))
    for _ in dss.Vsources:
        buses[name] = replace(buses[name := _terminals(dss)[0]], kind="slack")
    return buses


def _terminals(dss: Any) -> list[str]:
    return [name.lower().split(".")[0] for name in dss.CktElement.BusNames()]


def _branches(dss: Any, name: str, live: list[bool], buses: dict[str, Bus]) -> Iterator[Branch]:
    dss.Circuit.SetActiveElement(name)
    kind, ends = name.split(".")[0].lower(), _terminals(dss)
    if kind == "transformer":
        dss.Transformers.Name(name.partition(".")[2])
        yield from _transformer(dss, name, ends, live, buses)
    elif len(set(ends)) < 2:
        return
    elif kind == "autotrans":
        yield from (Branch(ends[0], end, in_service=all(live), kind="transformer") for end in ends[1:])
    elif kind == "line" and dss.Properties.Value("switch").lower()[:1] in ("y", "t"):
        yield switch(ends[0], ends[1], closed=all(live))
    else:
        z = _series_ohms(dss)
        line = Branch(ends[0], ends[1], z.real, z.imag, in_service=all(live))
        yield per_unit(line, buses[ends[1]].kv if math.isfinite(abs(z)) else None)


def _series_ohms(dss: Any) -> complex:
    """The positive-sequence impedance of the active element, or the loop's where it has one phase and a neutral."""
    size = dss.CktElement.NumConductors()
    admittance = np.array(dss.CktElement.YPrim(), float).view(complex).reshape(2 * size, 2 * size)
    z = -np.linalg.pinv(admittance[:size, size:])[:3, :3]
    nodes = dss.CktElement.NodeOrder()[:size]
    if size == 2 and not set(nodes) <= {1, 2, 3}:
        return complex(z[0, 0] + z[1, 1] - 2 * z[0, 1])
    mutual = (z.sum() - z.trace()) / (z.size - len(z)) if size > 1 else 0
    return complex(z.trace() / len(z) - mutual)


def _transformer(dss: Any, name: str, ends: list[str], live: list[bool], buses: dict[str, Bus]) -> Iterator[Branch]:
    """Only a three-phase transformer has a positive-sequence impedance. A centre-tapped one joins two buses."""
    unit, distinct = dss.Transformers, list(dict.fromkeys(ends))
    star = Bus(name.lower(), kind="star")
    if len(distinct) > 2:
        buses[star.id] = star
    if dss.CktElement.NumPhases() != 3 or len(distinct) != len(ends) or len(ends) > 3:
        for end in distinct if len(distinct) > 2 else distinct[1:]:
            far, closed = (star.id, True) if len(distinct) > 2 else (ends[0], live[0])
            yield Branch(far, end, in_service=closed and live[ends.index(end)], kind="transformer")
        return
    ratios, resistances = [], []
    for winding, end in enumerate(ends, start=1):
        unit.Wdg(winding)
        ratios.append(unit.Tap() * unit.kV() / (buses[end].kv or unit.kV()))
        resistances.append(unit.R())
    unit.Wdg(1)
    scale = BASE_MVA * 1e3 / unit.kVA() / 100
    if len(ends) == 2:
        r, x = (percent * scale * ratios[1] ** 2 for percent in (sum(resistances), unit.Xhl()))
        yield Branch(ends[0], ends[1], r, x, tap=ratios[0] / ratios[1], in_service=all(live), kind="transformer")
        return
    for k, leg in enumerate(star_legs([unit.Xhl(), unit.Xlt(), unit.Xht()])):
        r, x = resistances[k] * scale, leg.real * scale
        yield Branch(ends[k], star.id, r, x, tap=ratios[k], in_service=live[k], kind="transformer")
