"""Where ``-o`` writes."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from topostream.core.errors import InputError

if TYPE_CHECKING:
    from topostream.plugin_api.settings import Settings
    from topostream.plugin_api.stages import Sink


def checked_sink(target: str, inputs: Iterable[str | Path], settings: "Settings") -> "Sink":
    """Whatever would stop ``target`` from being written is refused before the work starts."""
    from topostream.plugin_api.registry import installed

    sink, path = installed().sink_for(target, settings.options), Path(target)
    if "://" in target:
        return sink
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {target}: there is no folder {path.parent}; create it first.")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"Cannot write {target}: it is a folder, or read-only; choose another name.")
    if os.path.realpath(path) in map(os.path.realpath, inputs):
        raise InputError(f"Writing {target} would replace an input; choose another name.")
    return sink
