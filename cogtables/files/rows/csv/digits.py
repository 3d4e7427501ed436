"""Whole arrays of floats as text, letter for letter as `repr` gives it.

The text of an array is a matrix of bytes with a row for each number. Zero bytes, anywhere in a row,
are padding that the writer drops.
"""

import numpy as np

from ....arrays import Array
from .plain import arrow_for

WIDTH = 24  # of the longest float


def matrix(cells: object) -> np.ndarray:
    """Numbers or bytes as the rows of a matrix."""
    text = np.array(cells, bytes)
    return text.view(np.uint8).reshape(len(text), -1)


def float_text(values: Array) -> np.ndarray:
    """The shortest text that reads back as each float. Arrow finds it five times as fast."""
    if not (arrow := arrow_for(len(values) * WIDTH)):
        return matrix(list(map(repr, values.tolist())))
    size = np.abs(values)
    cells = arrow.Array.from_buffers(arrow.float64(), len(size), [None, arrow.py_buffer(size)])
    padded = arrow.compute.ascii_rpad(cells.cast(arrow.string()), WIDTH, "\0").buffers()[2]
    text = np.zeros((len(size), 1 + WIDTH + 4), np.uint8)  # a sign, the digits, and an ending
    digits, ending = text[:, 1:-4], text[:, -4:]
    digits[:] = np.frombuffer(padded, np.uint8, digits.size).reshape(digits.shape)
    text[np.signbit(values) & ~np.isnan(values), 0] = ord("-")

    # Arrow writes 4, 0.000012, 1e-7 and 1e+10, where we want 4.0, 1.2e-05, 1e-07 and all zeros.
    with np.errstate(invalid="ignore"):
        ending[(size == np.floor(size)) & (size < 1e10), :2] = matrix([".0"])
    for power in range(5, 10):
        rows = np.flatnonzero((size >= float(f"1e-{power}")) & (size < float(f"1e-{power - 1}")))
        some = digits[rows]
        if power > 6:
            some[np.maximum.accumulate(some == ord("e"), axis=1)] = 0
        else:
            some[:, :power], some[:, power] = 0, some[:, power + 1]
            some[:, power + 1] = np.where(some[:, power + 2], ord("."), 0)
        digits[rows], ending[rows] = some, matrix([f"e-0{power}"])
    rows = np.flatnonzero((size >= 1e10) & (size < 1e16))
    text[rows, 1:] = 0
    digits[rows] = size[rows].astype(f"S{WIDTH}")[:, None].view(np.uint8)
    return text
