"""The probability that one strip's noise lies in an interval, or outside it, as a logarithm.

A difference of two values of a distribution function is good only to 1e-16 of the larger. These
are good to a small part of themselves, however narrow the interval and however far out it lies.
"""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..noise import Gaussian, Law, Mixture, Student

# Where log F changes by less than this over an interval, a difference would lose over a digit,
# and the Gauss–Legendre rule of three nodes is good to 1e-10.
NARROW = 0.1
GAUSS_RULE = [(0.5 - math.sqrt(0.15), 5 / 18), (0.5, 8 / 18), (0.5 + math.sqrt(0.15), 5 / 18)]


def log_inside(law: Law, low: Array, high: Array, log_length: Array) -> Array:
    """log P(low < z < high). The length comes apart, for the two ends may round to one number."""
    terms = (
        math.log(weight)
        + _log_inside(
            part, (low - mean) / width, (high - mean) / width, log_length - math.log(width)
        )
        for weight, part, mean, width in _parts(law)
    )
    return reduce(np.logaddexp, terms)


def log_outside(law: Law, low: Array, high: Array) -> Array:
    """log P(z < low or z > high)."""
    terms = (
        math.log(weight) + tail
        for weight, part, mean, width in _parts(law)
        for tail in (part.logcdf((low - mean) / width), _logsf(part, (high - mean) / width))
    )
    return reduce(np.logaddexp, terms)


def _parts(law: Law) -> Iterator[tuple[float, Law, float, float]]:
    """(Weight, law, mean, width) of each part. Between two bumps, the whole law's F is too flat."""
    if isinstance(law, Mixture):
        for weight, mean, width in zip(law.weights, law.means, law.widths, strict=True):
            yield weight, Gaussian(), mean, width
    else:
        yield 1.0, law, 0.0, 1.0


def _logsf(law: Law, z: Array) -> Array:
    if type(law) in (Gaussian, Student):  # which are symmetric
        return law.logcdf(-z)
    if not hasattr(law, "logsf"):
        raise InputError(f"for small probabilities, the law {law!r} needs a method logsf")
    return law.logsf(z)


def _log_inside(law: Law, low: Array, high: Array, log_length: Array) -> Array:
    """For a law of one bump: the difference of two tails, on the side where they are smaller."""
    upper = low + high > 0
    wider, narrower = np.empty((2, *low.shape))
    wider[upper], narrower[upper] = _logsf(law, low[upper]), _logsf(law, high[upper])
    wider[~upper], narrower[~upper] = law.logcdf(high[~upper]), law.logcdf(low[~upper])
    change = np.fmax(wider - narrower, 0.0)  # 0, not NaN, if both are −inf
    result = wider + np.log(-np.expm1(-change))

    # Rounding hides a change of less than 1e-14 of log F.
    narrow = change < NARROW + 1e-14 * abs(wider)
    start, length = low[narrow], high[narrow] - low[narrow]
    terms = (math.log(weight) + law.logpdf(start + node * length) for node, weight in GAUSS_RULE)
    result[narrow] = log_length[narrow] + reduce(np.logaddexp, terms)
    return np.minimum(result, wider)  # in case rounding has made the ends and the length disagree
