"""One check, and how checks fail."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from unittest import SkipTest

import numpy as np

from topostream.core.arrays import Matrix


@dataclass(frozen=True)
class Check:
    """Call it. It raises `AssertionError` if it fails, and `unittest.SkipTest` if it does not apply."""

    name: str
    description: str
    _run: Callable[[], None] = field(repr=False)

    def __call__(self) -> None:
        try:
            self._run()
        except (AssertionError, SkipTest):
            raise
        except Exception as error:
            raise AssertionError(f"It raised {type(error).__name__}: {error}") from error

    def __str__(self) -> str:
        return self.name


def require(condition: object, complaint: str) -> None:
    """Unlike ``assert``, this holds under ``python -O`` too."""
    if not condition:
        raise AssertionError(complaint)


def require_close(found: Matrix, expected: Matrix, complaint: str, *, within: float = 1e-6) -> None:
    """``within`` is relative to the norm of ``expected``."""
    require(found.shape == expected.shape, f"{complaint} (shape {found.shape}, not {expected.shape}).")
    error = np.linalg.norm(found - expected) / np.linalg.norm(expected)
    require(error <= within, f"{complaint} (relative error {error:.2g}).")


def as_json(state: object) -> str:
    """A saved state as text. It fails if the state holds anything that a server cannot store."""

    def listed(value: object) -> object:
        if not isinstance(value, np.ndarray | np.generic) or value.dtype.kind not in "biufc":
            raise AssertionError(f"The state holds a {type(value).__name__}: neither a numeric array nor JSON.")
        return [value.real.tolist(), value.imag.tolist()]

    return json.dumps(state, default=listed)
