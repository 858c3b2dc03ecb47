"""Loads the libraries that only some formats need."""

from importlib import import_module
from typing import Any

from topostream.core.errors import InputError


def library(module: str, extra: str, purpose: str) -> Any:
    """The imported ``module``, or an error that names the extra which installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(f"{purpose} needs {module} ({error}); run pip install 'topostream[{extra}]'.") from None
