"""The one way by which a value's convenience method, such as `Topology.plot`, reaches a layer above it."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def provided_by(module: str, name: str) -> Callable[..., Any]:
    """The function ``name`` of a higher module, looked up when it is called so that `core` depends on none."""
    function: Callable[..., Any] = getattr(import_module(f"topostream.{module}"), name)
    return function
