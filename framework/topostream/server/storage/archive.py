"""A `State` as one zip file: JSON, and a .npy member for each array. There is no pickle, and zip checks each CRC."""

import io
import json
import zipfile
from collections.abc import Mapping
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np

from topostream.core.arrays import Matrix, State
from topostream.server.storage.files import FORMAT, check_format, damaged, replacing

MANIFEST = "state.json"

Place = tuple[str | int, ...]


def save(path: Path, state: State, plain: State | None = None) -> None:
    """Write ``state`` and ``plain`` as one state. The latter is all JSON values, and is not searched for arrays."""
    arrays: dict[Place, Matrix] = {}
    skeleton = _without_arrays(state, (), arrays) | dict(plain or {})
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(MANIFEST, json.dumps({"format": FORMAT, "state": skeleton, "arrays": list(arrays)}))
        for number, array in enumerate(arrays.values()):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load(path: Path) -> State:
    try:
        with zipfile.ZipFile(path) as archive:
            manifest = json.loads(archive.read(MANIFEST))
            arrays = [archive.read(f"{number}.npy") for number in range(len(manifest.get("arrays", ())))]
    except Exception as error:  # A damaged zip file raises nearly anything.
        raise damaged(path, error) from error
    check_format(path, manifest.get("format"))
    state: State = manifest["state"]
    for *parents, key in manifest["arrays"]:
        holder: Any = reduce(getitem, parents, state)
        holder[key] = np.load(io.BytesIO(arrays.pop(0)), allow_pickle=False)
    return state


def _without_arrays(value: Any, place: Place, arrays: dict[Place, Matrix]) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        arrays[place] = value
        return None
    if isinstance(value, Mapping):
        return {str(key): _without_arrays(item, (*place, str(key)), arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_arrays(item, (*place, k), arrays) for k, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value
