"""The centre of gravity of strip readings, in pitches from the centre of the seed strip.

Strip 1 is the RIGHT neighbour, strip 2 the seed and strip 3 the LEFT neighbour. Every estimator
takes all three readings, so that one can stand in for another. A zero sum gives ±inf or NaN.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def xg2r(x1: ArrayLike, x2: ArrayLike, x3: ArrayLike = 0.0) -> Any:
    """x1 / (x1 + x2), from the right (x1) and seed (x2) readings. The left (x3) is unused."""
    return xg3(x1, x2, np.zeros_like(x3))


def xg2l(x1: ArrayLike, x2: ArrayLike, x3: ArrayLike) -> Any:
    """−x3 / (x3 + x2), from the seed (x2) and left (x3) readings. The right (x1) is unused."""
    return -xg2r(x3, x2, x1)


def xg2(x1: ArrayLike, x2: ArrayLike, x3: ArrayLike) -> Any:
    """`xg2r` where the right reading (x1) exceeds the left (x3), and `xg2l` elsewhere."""
    difference = np.subtract(x1, x3, dtype=float)
    return (2.0 * (difference > 0) - 1) * xg2r(np.maximum(x1, x3), x2)


def xg3(x1: ArrayLike, x2: ArrayLike, x3: ArrayLike) -> Any:
    """(x1 − x3) / (x1 + x2 + x3), from the right (x1), seed (x2) and left (x3) readings."""
    right, center, left = (np.multiply(x, 1.0, dtype=float) for x in (x1, x2, x3))
    with np.errstate(divide="ignore", invalid="ignore"):
        return (right - left) / (right + center + left)


# The kernel numbers the estimators in this order.
ESTIMATORS: dict[str, Callable[..., Any]] = {"xg2": xg2, "xg2r": xg2r, "xg2l": xg2l, "xg3": xg3}

# The estimator that each becomes when x changes sign and strips 1 and 3 change places.
MIRROR = {"xg2": "xg2", "xg2r": "xg2l", "xg2l": "xg2r", "xg3": "xg3"}
