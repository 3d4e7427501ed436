"""The centre of gravity of strip readings, in pitches from the centre of the seed strip.

Strip 1 is the RIGHT neighbour, strip 2 the seed and strip 3 the LEFT neighbour. Every estimator
takes all three readings, so that one can stand in for another. A zero sum gives ±inf or NaN.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .containers import apply, has_pandas
from .units import strip_units


def xg2r(x1: ArrayLike, x2: ArrayLike, x3: ArrayLike = 0.0) -> Any:
    """x1 / (x1 + x2), from the right (x1) and seed (x2) readings. The left (x3) is unused."""
    return _estimate(_xg2r, x1, x2, x3)


def xg2l(x1: ArrayLike, x2: ArrayLike, x3: ArrayLike) -> Any:
    """−x3 / (x3 + x2), from the seed (x2) and left (x3) readings. The right (x1) is unused."""
    return _estimate(_xg2l, x1, x2, x3)


def xg2(x1: ArrayLike, x2: ArrayLike, x3: ArrayLike) -> Any:
    """`xg2r` where the right reading (x1) exceeds the left (x3), and `xg2l` elsewhere."""
    return _estimate(_xg2, x1, x2, x3)


def xg3(x1: ArrayLike, x2: ArrayLike, x3: ArrayLike) -> Any:
    """(x1 − x3) / (x1 + x2 + x3), from the right (x1), seed (x2) and left (x3) readings."""
    return _estimate(_xg3, x1, x2, x3)


def _estimate(formula: Callable[..., Any], x1: Any, x2: Any, x3: Any) -> Any:
    """The formulas are made of ufuncs, which other containers handle by themselves. Those of pandas
    fail on Arrow columns, and pair the levels of an index by their order and not by name."""

    def on_floats(*readings: Any) -> Any:
        # Sums and differences of ADC counts would overflow their small integers.
        floats = [np.multiply(reading, 1.0, dtype=float) for reading in readings]
        with np.errstate(divide="ignore", invalid="ignore"):
            return formula(*floats)

    readings = strip_units(x1=x1, x2=x2, x3=x3)
    return apply(on_floats, readings) if has_pandas(readings) else on_floats(*readings.values())


def _xg2r(right: Any, center: Any, left: Any) -> Any:
    zero = 0.0 * np.isnan(left)  # the unused reading still gives its shape, mask and labels
    return right / (right + center + zero)


def _xg2l(right: Any, center: Any, left: Any) -> Any:
    return -_xg2r(left, center, right)


def _xg2(right: Any, center: Any, left: Any) -> Any:
    side = 2.0 * (right - left > 0) - 1
    larger = np.maximum(right, left)
    return side * (larger / (larger + center))


def _xg3(right: Any, center: Any, left: Any) -> Any:
    return (right - left) / (right + center + left)


# The kernel numbers the estimators in this order.
ESTIMATORS: dict[str, Callable[..., Any]] = {"xg2": xg2, "xg2r": xg2r, "xg2l": xg2l, "xg3": xg3}

# The estimator that each becomes when x changes sign and strips 1 and 3 change places.
MIRROR = {"xg2": "xg2", "xg2r": "xg2l", "xg2l": "xg2r", "xg3": "xg3"}
