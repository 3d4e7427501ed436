"""The type of the package's arrays, and the order of their rows."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# Inside the package, many points are one array with these rows.
COLUMNS = ("x", "a1", "a2", "a3", "sigma1", "sigma", "sigma3")
