"""What the integrals need to know of a noise law."""

import math
from numbers import Real
from typing import Protocol, runtime_checkable

import numpy as np

from ..arrays import Array
from ..errors import InputError

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@runtime_checkable
class Law(Protocol):
    """The distribution of one strip's noise z, in units of its σ."""

    @property
    def peaks(self) -> tuple[tuple[float, float], ...]:
        """The (centre, width) of each bump of the density, the main one first."""

    def logpdf(self, z: Array) -> Array:
        """The log density."""

    def score(self, z: Array) -> Array:
        """The derivative of the log density."""

    def cdf(self, z: Array) -> Array:
        """The distribution function."""

    def logcdf(self, z: Array) -> Array:
        """Its logarithm, which must not underflow in the tail."""

    def rvs(self, rng: "np.random.Generator", size: int | tuple[int, ...]) -> Array:
        """Random draws."""


def number(name: str, value: object, low: float, high: float) -> float:
    """A law's parameter as a float, if it lies from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= value <= high:  # type: ignore[operator]
        raise InputError(f"{name} takes numbers from {low:g} to {high:g}, not {value!r}")
    return float(value)
