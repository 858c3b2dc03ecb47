"""Reads MATPOWER cases, as scripts (.m) and as MATLAB data (.mat)."""

import io
import math
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from topostream.core.arrays import RealArray
from topostream.core.errors import InputError
from topostream.core.network import Branch, Bus, BusKind, PowerNetwork
from topostream.network_files.building import build_network
from topostream.network_files.cells import read_bytes, read_text
from topostream.network_files.matlab import read_variables

_HEADERS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
}
COLUMNS = {table: header.split() for table, header in _HEADERS.items()}
BUS_KINDS: dict[float, BusKind] = {1: "load", 2: "generator", 3: "slack"}
ISOLATED = 4
"""The type of a bus that is out of service."""
_LAST_NEEDED = {"bus": "BASE_KV", "gen": "GEN_STATUS", "branch": "BR_STATUS"}
_CONSTANTS = {name: k + 1.0 for names in COLUMNS.values() for k, name in enumerate(names)} | {
    "PQ": 1.0, "PV": 2.0, "REF": 3.0, "NONE": 4.0, "pi": math.pi, "Inf": math.inf, "NaN": math.nan,
}  # fmt: skip


def read_matpower(path: Path) -> PowerNetwork:
    """The network of a case in MATPOWER's format 1 or 2."""
    if path.suffix.lower() == ".mat":
        case = _load(path)
    else:
        case = read_variables(read_text(path), {*COLUMNS, "baseMVA"}, _CONSTANTS, str(path))
    if lacking := [name for name in ("baseMVA", "bus", "branch") if name not in case]:
        raise InputError(f"{path} is not a whole MATPOWER case: it has no mpc.{lacking[0]}. Write it with savecase.")
    buses, generators, branches = (_records(case, name, path) for name in COLUMNS)
    generation: defaultdict[float, complex] = defaultdict(complex)
    for row in generators:
        generation[row["GEN_BUS"]] += complex(row["PG"], row["QG"]) * (row["GEN_STATUS"] > 0)
    names = [str(name).strip() for name in np.ravel(case.get("bus_name", []))]
    names = names if len(names) == len(buses) else [""] * len(buses)
    dead = {row["BUS_I"] for row in buses if row["BUS_TYPE"] == ISOLATED}
    return build_network(
        (_bus(row, name, generation[row["BUS_I"]]) for row, name in zip(buses, names, strict=True)),
        (_branch(row, dead) for row in branches),
        str(path),
        float(_numbers(case, "baseMVA", path).sum()),
    )


def _load(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    content = io.BytesIO(read_bytes(path))
    try:
        data: dict[str, Any] = loadmat(content, simplify_cells=True)
    except Exception as error:  # SciPy raises many kinds for a damaged file.
        raise InputError(f"{path} cannot be read ({error}); save the case as .m, or with save -v7.") from None
    return next((value for value in data.values() if isinstance(value, dict) and "branch" in value), data)


def _numbers(case: Mapping[str, Any], name: str, path: Path) -> RealArray:
    try:
        return np.array(case.get(name, []), float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"{path}: mpc.{name} is not made of numbers; write the case with savecase.") from None


def _records(case: Mapping[str, Any], name: str, path: Path) -> list[dict[str, float]]:
    table, width = _numbers(case, name, path), COLUMNS[name].index(_LAST_NEEDED[name]) + 1
    if not table.size:
        return []
    if table.ndim != 2 or table.shape[1] < width:
        raise InputError(f"{path}: mpc.{name} has {table.shape[1]} columns, and needs {width}; add the others.")
    ids = table[:, : 2 if name == "branch" else 1]
    if not np.isfinite(ids).all() or (ids % 1).any():
        raise InputError(f"{path}: mpc.{name} has a bus number that is not whole; check the order of its columns.")
    return [dict(zip(COLUMNS[name], row, strict=False)) for row in table.tolist()]


def _bus(row: dict[str, float], name: str, generation: complex) -> Bus:
    number = int(row["BUS_I"])
    return Bus(
        str(number),
        number,
        name or None,
        row["BASE_KV"] if row["BASE_KV"] > 0 else None,
        BUS_KINDS.get(row["BUS_TYPE"]),
        load=complex(row["PD"], row["QD"]),
        generation=generation,
        shunt=complex(row["GS"], row["BS"]),
        voltage=row["VM"],
        angle=row["VA"],
    )


def _branch(row: dict[str, float], dead: set[float]) -> Branch:
    ends = row["F_BUS"], row["T_BUS"]
    return Branch(
        str(int(ends[0])),
        str(int(ends[1])),
        row["BR_R"],
        row["BR_X"],
        row["BR_B"],
        row["TAP"] or 1.0,
        row["SHIFT"],
        in_service=row["BR_STATUS"] > 0 and dead.isdisjoint(ends),
        kind="transformer" if row["TAP"] or row["SHIFT"] else "line",
    )
