"""The type of the package's arrays, and the order of their rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# Inside the package, many points are one array with these rows.
COLUMNS = ("x", "a1", "a2", "a3", "sigma1", "sigma", "sigma3")


def store(out: np.ndarray, values: Array | float, at: Any = ...) -> None:
    """`out[at] = values`, where a number that is too large for a float32 is simply infinite."""
    with np.errstate(over="ignore"):
        out[at] = values
