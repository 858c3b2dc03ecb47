"""Type aliases for arrays and saved state."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

RealArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
Matrix = NDArray[Any]
"""Real or complex."""
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

State = dict[str, Any]
"""Nested dicts and lists of numeric NumPy arrays and JSON values: storable without pickle."""
