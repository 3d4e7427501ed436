"""Whole arrays of numbers as text, letter for letter as `repr` gives it, but several times faster.

The text of an array is a matrix of bytes with a column for each number, so that NumPy works along
long rows. Zero bytes, anywhere in a column, are padding that the writer drops.
"""

from fractions import Fraction
from functools import cache

import numpy as np

from ....arrays import Array

DIGITS = 17  # enough to tell any two floats apart
MAX_EXPONENT = 280  # within it, no product below overflows or loses bits to underflow
EXPONENTS = range(-MAX_EXPONENT - 1, MAX_EXPONENT + 1)
# In units of the last digit, the scaled number is good to about 1e-14. A decision that is nearer
# than this to going the other way is left to `repr`.
MARGIN = 1e-9
# `repr` writes an exponent unless it is in this range.
POSITIONAL = range(-4, 16)


def float_text(values: Array) -> np.ndarray:
    """The shortest text that reads back as each float."""
    size = np.abs(values)
    ordinary = (size > 10.0**-MAX_EXPONENT) & (size < 10.0**MAX_EXPONENT)
    significand, exponent, sure = _shortest(np.where(ordinary, size, 1.0))
    text = _laid_out(significand, exponent, np.signbit(values))
    if (rest := np.flatnonzero(~(ordinary & sure))).size:
        # Most are 0 or NaN. They are told apart by their bits, since -0.0 equals 0.0.
        distinct, index = np.unique(values[rest].view(np.int64), return_inverse=True)
        spelt = matrix([repr(value).encode() for value in distinct.view(float).tolist()])
        text = np.pad(text, [(0, max(0, len(spelt) - len(text))), (0, 0)])
        text[:, rest] = 0
        text[: len(spelt), rest] = spelt[:, index]
    return text


def integer_text(values: np.ndarray) -> np.ndarray:
    """The text of integers of any type."""
    negative = values < 0
    size = values.astype(np.uint64)
    size = np.where(negative, -size, size)
    width = len(str(size.max()))
    digits = _digits(size, width)
    powers = 10 ** np.arange(1, width, dtype=np.uint64)
    digits[:-1] *= size >= powers[::-1, None]  # no leading zeros
    return np.vstack([_letter("-", negative), digits])


def matrix(cells: list[bytes]) -> np.ndarray:
    """Strings as the columns of a matrix."""
    return np.array(cells, bytes).view(np.uint8).reshape(len(cells), -1).T


def _shortest(x: Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For x > 0: the integer n of 17 digits with the most trailing zeros, and the exponent e, for
    which n·10^(e − 16) rounds to x; and whether that is sure.
    """
    exponent = np.floor(np.log10(x)).astype(np.intp)
    scale, scale_rest = _scales().take(exponent - EXPONENTS.start, axis=1)
    # x·10^(16 − e) is hundreds·100 + rest, to twice a float's precision.
    product = x * scale
    whole = product.astype(np.int64)
    hundreds = whole // 100
    rest = (whole - 100 * hundreds) + (_product_error(x, scale, product) + x * scale_rest)
    # What is nearer than this rounds to x. It lies between 0.55 and 11.2, so it always takes in an
    # integer, and never two multiples of 100.
    fraction, power = np.frexp(x)
    reach = np.ldexp(scale, power - 54)

    best = np.rint(rest)
    sure = np.abs(best - rest) < 0.5 - MARGIN
    for step in 10, 100:
        nearest = step * np.rint(rest / step)
        distance = np.abs(nearest - rest)
        fits = distance < reach
        best = np.where(fits, nearest, best)
        sure = np.where(fits, distance < step / 2 - MARGIN, sure)
        sure &= np.abs(distance - reach) > MARGIN
    # Below a power of two, floats are twice as dense.
    sure &= (fraction != 0.5) | (distance < reach / 2 - MARGIN)
    significand = 100 * hundreds + best.astype(np.int64)
    # Next to a power of ten, the logarithm may have been rounded to the wrong side.
    exact_power = (whole == 10 ** (DIGITS - 1)) & (rest == 0)
    sure &= (significand > 10 ** (DIGITS - 1)) | exact_power
    sure &= significand < 10**DIGITS
    return np.where(sure, significand, 10 ** (DIGITS - 1)), exponent, sure


def _product_error(a: Array, b: Array, product: Array) -> Array:
    """a·b − product, exactly (T. J. Dekker, 1971)."""
    (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
    return ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


def _halves(a: Array) -> tuple[Array, Array]:
    """Two floats of 26 bits whose sum is a."""
    spread = a * (2.0**27 + 1)
    high = spread - (spread - a)
    return high, a - high


def _laid_out(significand: np.ndarray, exponent: np.ndarray, negative: np.ndarray) -> np.ndarray:
    """The sign, any "0.00", the digits with their point, and any exponent."""
    digits = _digits(significand, DIGITS)
    place = np.arange(1, DIGITS + 1, dtype=np.uint8)[:, None]
    count = (place * (digits != ord("0"))).max(axis=0)
    positional = (exponent >= POSITIONAL.start) & (exponent < POSITIONAL.stop)
    before_point = np.where(positional, np.maximum(exponent + 1, 0), 1).astype(np.uint8)
    # 4.0 keeps a zero after its point, but 4e-07 has neither.
    count = np.where(positional, np.maximum(count, before_point + 1), count)
    whole_part = place <= before_point
    prefixes, suffixes = _affixes()
    parts = [
        _letter("-", negative),
        _affix(prefixes, exponent, positional & (exponent < 0)),
        (digits * whole_part)[: before_point.max()],
        _letter(".", (before_point > 0) & (count > before_point)),
        (digits * (~whole_part & (place <= count)))[before_point.min() : count.max()],
        _affix(suffixes, exponent, ~positional),
    ]
    return np.vstack(parts)


def _digits(values: np.ndarray, width: int) -> np.ndarray:
    """The last `width` digits of integers that are not negative."""
    digits = np.empty((width, len(values)), np.uint8)
    for last in range(width, 0, -4):
        # Four digits fit 16 bits, in which division is several times faster.
        higher = values // 10_000
        group, values = (values - 10_000 * higher).astype(np.uint16), higher
        for place in reversed(range(max(0, last - 4), last)):
            tens = group // 10
            digits[place], group = group - 10 * tens, tens
    return digits + np.uint8(ord("0"))


def _letter(letter: str, present: np.ndarray) -> np.ndarray:
    return (present * np.uint8(ord(letter)))[None]


def _affix(affixes: np.ndarray, exponent: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """The affix of each exponent, in no rows at all if none is `needed`."""
    return affixes[: None if needed.any() else 0].take(exponent - EXPONENTS.start, axis=1)


@cache
def _scales() -> Array:
    """10^(16 − e) for each exponent e, as a float and what that lacks."""
    exact = [Fraction(10) ** (DIGITS - 1 - exponent) for exponent in EXPONENTS]
    return np.array([[float(x) for x in exact], [float(x - Fraction(float(x))) for x in exact]])


@cache
def _affixes() -> tuple[np.ndarray, np.ndarray]:
    """What stands before the digits, and after them, for each exponent."""
    prefixes = [b"0." + b"0" * (-e - 1) if e < 0 and e in POSITIONAL else b"" for e in EXPONENTS]
    suffixes = [b"" if e in POSITIONAL else b"e%+03d" % e for e in EXPONENTS]
    return matrix(prefixes), matrix(suffixes)
