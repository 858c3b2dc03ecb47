"""Tells the format of a model's file, and hands it to that format's reader."""

import io
import json
import os
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from topostream.core.errors import InputError
from topostream.core.network import PowerNetwork
from topostream.network_files.adjacency import describe_matrix
from topostream.network_files.branch_tables import read_tables
from topostream.network_files.cells import MAX_UNPACKED_BYTES, WORKBOOKS, read_bytes, read_rows, read_sheets, read_text
from topostream.network_files.cgmes import is_cim, read_cgmes
from topostream.network_files.description import Description
from topostream.network_files.elements import as_elements
from topostream.network_files.matpower import read_matpower
from topostream.network_files.opendss import read_opendss
from topostream.network_files.pandapower_files import is_pandapower, read_pandapower, read_pandapower_json
from topostream.network_files.psse import read_psse
from topostream.network_files.pypsa_files import read_pypsa, read_pypsa_folder

_PROGRAMS: dict[str, Callable[[Path], PowerNetwork]] = {
    ".m": read_matpower,
    ".mat": read_matpower,
    ".raw": read_psse,
    ".dss": read_opendss,
    ".zip": read_cgmes,
}
_PYPSA_MARKS = ("network.csv", "buses.csv", "lines.csv")
_REFUSED = {
    ".sav": "is PSS/E's binary case; export it as .raw",
    ".rawx": "is PSS/E's JSON case; export it as .raw",
    ".p": "is a pickle, which can run code; save the network with pandapower's to_json",
    ".pkl": "is a pickle, which can run code; save the network as JSON or CSV",
    ".py": "is a program, and a model is never run; save the network as a MATPOWER case or as JSON",
    ".nc": "is NetCDF; save the network with PyPSA's export_to_csv_folder",
}


def read_network(path: str | os.PathLike[str]) -> PowerNetwork:
    """The network in a model's file or folder. Reading runs nothing and writes nothing.

    Args:
        path: A MATPOWER, PSS/E, pandapower, PyPSA, OpenDSS or CGMES model, a table of branches, an adjacency matrix,
            GraphML, or node-link JSON.

    Raises:
        InputError: If it cannot be read, or needs an extra that is not installed.
    """
    return describe(Path(path)).network


def describe(path: Path, names: Collection[str] = ()) -> Description:
    """What a file says. ``names`` are the sites', where they are known; they tell how a graph names its nodes."""
    ending = path.suffix.lower()
    if path.is_dir():
        return Description(_read_folder(path))
    if ending in _REFUSED:
        raise InputError(f"{path} {_REFUSED[ending]}.")
    if ending in _PROGRAMS:
        return Description(_PROGRAMS[ending](path))
    if ending in (".json", ".graphml", ".xml", ".rdf"):
        return _read_structured(path, names)
    if ending == ".npy":
        return _read_array(path)
    if ending in WORKBOOKS and read_bytes(path).startswith((b"PK", b"\xd0\xcf")):
        return _read_workbook(path)
    if path.name in ("network.csv", "buses.csv") and all((path.parent / name).exists() for name in _PYPSA_MARKS):
        return Description(read_pypsa_folder(path.parent))
    return read_tables({str(path): read_rows(path)})


def _read_folder(folder: Path) -> PowerNetwork:
    if (folder / "buses.csv").exists():
        return read_pypsa_folder(folder)
    files = sorted(folder.iterdir())
    if masters := [file for file in files if file.name.lower() == "master.dss"]:
        return read_opendss(masters[0])
    if any(file.suffix.lower() in (".xml", ".rdf", ".zip") for file in files):
        return read_cgmes(folder)
    raise InputError(f"{folder} holds no PyPSA buses.csv, OpenDSS Master.dss or CGMES profiles; give the model's file.")


def _read_structured(path: Path, names: Collection[str]) -> Description:
    from topostream.network_files import graphs  # NetworkX is slow to load.

    if path.suffix.lower() != ".json":
        if is_cim(read_bytes(path, MAX_UNPACKED_BYTES)[:4096]):
            return Description(read_cgmes(path))
        return graphs.describe_graph(graphs.read_graphml(path), str(path), names)
    text = read_text(path)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON, or is cut short: {error}.") from None
    if is_pandapower(data):
        return Description(read_pandapower_json(data, str(path)))
    return graphs.describe_graph(graphs.read_node_link(data, path), str(path), names)


def _read_array(path: Path) -> Description:
    content = io.BytesIO(read_bytes(path))
    try:
        matrix = np.abs(np.lib.format.read_array(content, allow_pickle=False)).astype(float)
    except (ValueError, TypeError, EOFError, MemoryError) as error:
        raise InputError(f"{path} is not an array of numbers ({error}); save the matrix with numpy.save.") from None
    return describe_matrix(matrix, None, str(path))


def _read_workbook(path: Path) -> Description:
    sheets = read_sheets(path)
    headers = {name: rows[0][1] for name, rows in sheets.items() if rows}
    if "vn_kv" in headers.get("bus", ()) and "parameters" in sheets:
        tables = {name: as_elements(rows) for name, rows in sheets.items()}
        hertz = next((row.value("f_hz", 50.0) for row in tables["parameters"]), 50.0)
        return Description(read_pandapower(tables, hertz, str(path)))
    if "v_nom" in headers.get("buses", ()) and "bus0" in headers.get("lines", ()):
        return Description(read_pypsa({name: as_elements(rows) for name, rows in sheets.items()}, str(path)))
    return read_tables({f"{path}, sheet {name!r}": rows for name, rows in sheets.items()})
