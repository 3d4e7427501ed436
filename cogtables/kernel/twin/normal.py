"""The standard normal density and distribution, for arguments that may carry a complex step."""

import math

import numpy as np

from ...charts.hit import Values
from .values import sign


def phi(z: Values | float) -> Values:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def normal_cdf(z: Values) -> Values:
    tail = phi(z) * mills(z * sign(z))
    return np.where(z.real < 0, tail, 1 - tail)


def mean_size(h: Values) -> Values:
    """E|h + z| for a standard normal z."""
    h = h * sign(h)
    return h + 2 * phi(h) * (1 - h * mills(h))


def mills(k: Values) -> Values:
    """Mills' ratio Φ(−k)/φ(k) for k ≥ 0: from erfc, and further out from a continued fraction."""
    low = np.fmin(k.real, 5.0)  # from 5 on, 25 levels of the fraction reach double precision
    near = np.frompyfunc(math.erfc, 1, 1)(low / math.sqrt(2)).astype(float) / (2 * phi(low))
    slope = low * near - 1  # erfc takes no complex step, so it is added here
    fraction = k
    for n in range(25, 0, -1):
        fraction = k + n / fraction
    return np.where(k.real < 5, near + (k - low) * slope, 1 / fraction)
