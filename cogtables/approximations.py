"""Two closed forms for the density of `xg3` with Gaussian noise (Landi and Landi, 2020).

They take the arguments of the lookups: strip 1 is the RIGHT neighbour, and strip 3 the LEFT.
With E = a1 + a2 + a3 and V = (1−x)²σ1² + x²σ2² + (1+x)²σ3², both are multiples of
exp(−(xE − a1 + a3)²/2V)/√(2πV). docs/mathematics.md gives their error.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .containers import apply
from .table.distribution import named
from .table.engine import require_positive


def xg3_first(
    x: ArrayLike,
    a1: ArrayLike,
    a2: ArrayLike,
    a3: ArrayLike,
    sigma: ArrayLike,
    *,
    sigma1: ArrayLike | None = None,
    sigma3: ArrayLike | None = None,
) -> Any:
    """The density but for the chance that the sum of the readings changes sign."""
    return apply(_first, {"x": x} | named(a1, a2, a3, sigma, sigma1, sigma3))


def xg3_second(
    x: ArrayLike,
    a1: ArrayLike,
    a2: ArrayLike,
    a3: ArrayLike,
    sigma: ArrayLike,
    *,
    sigma1: ArrayLike | None = None,
    sigma3: ArrayLike | None = None,
) -> Any:
    """The first approximation, with its slowly varying factor taken at the peak, where it is E."""
    return apply(_second, {"x": x} | named(a1, a2, a3, sigma, sigma1, sigma3))


def _first(*hit: Array) -> Array:
    return _both(*hit)[0]


def _second(*hit: Array) -> Array:
    return _both(*hit)[1]


def _both(*hit: Array) -> tuple[Array, Array]:
    x, a1, a2, a3, sigma, sigma1, sigma3 = (np.asarray(each, float) for each in hit)
    require_positive(sigma=sigma, sigma1=sigma1, sigma3=sigma3)
    # In units of σ2, and with x held where the density has long been zero, nothing overflows.
    x = x.clip(-1e150, 1e150)
    a1, a2, a3 = a1 / sigma, a2 / sigma, a3 / sigma
    v1, v3 = (sigma1 / sigma) ** 2, (sigma3 / sigma) ** 2
    total = a1 + a2 + a3
    variance = (1 - x) ** 2 * v1 + x**2 + (1 + x) ** 2 * v3
    t = (x * total - a1 + a3) / np.sqrt(variance)
    peak = np.exp(-t * t / 2) / np.sqrt(2 * np.pi * variance)
    factor = (a1 - a3) * x + (2 * a1 + a2) * (1 + x) * v3 + (2 * a3 + a2) * (1 - x) * v1
    return peak * abs(factor / variance), peak * abs(total)
