"""Tells the format of a model's file, and hands it to that format's reader."""

import os
from pathlib import Path

from topostream.core.errors import InputError
from topostream.core.network import Network
from topostream.network_files.matpower import read_matpower


def read_network(path: str | os.PathLike[str]) -> Network:
    """The network in a model's file. Reading runs nothing and writes nothing."""
    path = Path(path)
    if path.suffix.lower() not in (".m", ".mat"):
        raise InputError(f"{path} is not a MATPOWER case.")
    return read_matpower(path)
