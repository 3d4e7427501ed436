"""What the kernel is told of a cluster of any size, and the three readings that it folds it into.

The structures in likelihood/fold.h have the same members. docs/sensors.md gives the method.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from .sensor import HIT_ROW, PER_PITCH, RESPONSE_REACH, SHAPE_REACH, doubles

CROSSING_ROW = np.dtype(
    doubles("threshold", "saturation", "beside", "width", "typical", "straggling")
)
FORM = ("width", "block", "both", "core", "tail", "odds", "centre", "first", "charge", "excess")
FOLD_ROW = np.dtype(HIT_ROW.descr + doubles(*FORM))

DISTANCES = np.arange(-SHAPE_REACH * PER_PITCH, SHAPE_REACH * PER_PITCH + 1) / PER_PITCH
IMPACTS = np.arange(-RESPONSE_REACH * PER_PITCH, RESPONSE_REACH * PER_PITCH + 1) / PER_PITCH
# A track's width is taken as at least one node's, since a share is a difference over it.
LEAST_WIDTH = 1 / PER_PITCH
# A clipped reading hides about this share more than it shows, give or take as much.
CLIPPED = 0.2
# Beyond this ratio to the typical charge, more charge says nothing new of a hit's error.
MAX_EXCESS = 3.3


def straggle(width: Array, excess: Array) -> Array:
    """The relative variance of a reading from uneven energy loss, for a straggling of 1."""
    return np.minimum(excess, MAX_EXCESS) ** 4 * width**2 / (1 + width**2)


def integral(shape: Array) -> Array:
    """F at the `DISTANCES`, from f there. Both run along the first axis."""
    return (shape.cumsum(0) - (shape + shape[0]) / 2) / PER_PITCH


def boxed(F: Array, distance: Any, width: Any) -> Array:
    """A strip's share of the charge of a track of this width: the mean of f over it."""

    def at(end: Array) -> Array:
        place = ((end + SHAPE_REACH) * PER_PITCH).clip(0, len(F) - 1)
        node = np.fmax(place, 0).astype(np.intp).clip(max=len(F) - 2)
        rest = (place - node).reshape(place.shape + (1,) * (F.ndim - 1))
        return F[node] + rest * (F[node + 1] - F[node])

    return (at(distance + width / 2) - at(distance - width / 2)) / width


def own_fractions(F: Array, width: Array, block: Array, impact: Array = IMPACTS) -> Array:
    """Those of the right strip, the block and the left one: shape (3, hits, impact points)."""
    width, side = width[:, None], (block[:, None] + 1) / 2
    right, left = boxed(F, impact - side, width), boxed(F, impact + side, width)
    centre = sum(
        np.where(strip <= block[:, None], boxed(F, impact + side - strip, width), 0)
        for strip in range(1, int(block.max()) + 1)
    )
    shares = np.array([right, centre + 1e-12, left]).clip(0)
    return shares / shares.sum(0)
