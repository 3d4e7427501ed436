"""What the kernel is told of hits and tracks, and what it answers, as NumPy types.

The structures of the same names in fit/fit.h and likelihood/cluster.h have the same members.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from . import Lookup, chosen, lookups

HIT_COLUMNS = ("right", "center", "left", "sigma_right", "sigma_center", "sigma_left", "threshold")
MEAN, NEAREST_MAXIMUM, HIGHEST_MAXIMUM = range(3)
STATUSES = ("ok", "ambiguous", "not_converged", "too_few_hits", "degenerate", "out_of_range")
RESPONSE_REACH = 1.5  # a response's nodes span ± this many pitches
SHAPE_REACH, PER_PITCH = 3, 40  # those of its shape span ± this, and are so many to a pitch


def doubles(*names: str) -> list[tuple[str, type]]:
    return [(name, float) for name in names]


HIT_ROW = np.dtype(doubles(*HIT_COLUMNS, "layer"))
STEP_ROW = np.dtype(doubles("position", "variance", "outlier", "peak"))
RESIDUAL_ROW = np.dtype(doubles("others", "others_variance", "own", "own_variance", "outlier"))


def track_row(d: int) -> np.dtype:
    counts = doubles("status", "chi2", "outliers", "outside")
    return np.dtype([*counts, ("parameters", float, (d,)), ("covariance", float, (d, d))])


def fractions_at(coefficients: Array, impact: Array) -> Array:
    """One layer's fractions: a uniform cubic B-spline whose end coefficients repeat."""
    last = coefficients.shape[1] - 1
    place = (impact.clip(-RESPONSE_REACH, RESPONSE_REACH) + RESPONSE_REACH) * (
        last / (2 * RESPONSE_REACH)
    )
    node = np.fmax(place, 0).astype(np.intp)
    f, g = place - node, 1 - (place - node)
    weights = g**3 / 6, f * f * (f / 2 - 1) + 2 / 3, g * g * (g / 2 - 1) + 2 / 3, f**3 / 6
    terms = [w * coefficients.take(node + k - 1, 1, mode="clip") for k, w in enumerate(weights)]
    return np.sum(terms, axis=0)


class Arrays(NamedTuple):
    """A table, as far as the kernel needs it."""

    chart: str
    arrays: dict[str, np.ndarray]


class Box(NamedTuple):
    """The lower and upper limits of a table with one σ. The signals' may be in units of σ."""

    x: Array
    signals: Array
    sigma: Array
    in_sigmas: bool


@dataclass(frozen=True, eq=False)
class Sensor:
    """What the likelihoods of many hits have in common.

    `stand_in` is a Gaussian table for what `table` does not cover, with σ times `widths`. A normal
    law of σ times `spread` has tails that reach as far as any strip's noise.
    `fractions` and the `integrals` of shapes are a response's, and `outliers` is the share of hits
    that belong to no track.
    """

    table: Arrays
    stand_in: Arrays
    box: Box | None
    widths: tuple[float, ...]
    spread: float
    estimator: str
    fractions: Array
    integrals: Array
    outliers: float
    kernel: str = field(default_factory=chosen)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another machine chooses its own kernel."""
        tables = self.table, self.stand_in, self.box, self.widths, self.spread
        return Sensor, (*tables, self.estimator, self.fractions, self.integrals, self.outliers)

    @cached_property
    def lookups(self) -> tuple[dict[str, Lookup], dict[str, Lookup]]:
        """Those of the table and of its stand-in."""
        return lookups(*self.table, 1), lookups(*self.stand_in, 1)


class Course(NamedTuple):
    """The layers of some tracks. Track t has the rows edges[t] to edges[t + 1], in the order of z.

    Each row is in units of its own pitch. Its seed strip is centred on `origin`, the track passes
    at design @ parameters, and its kinks then add normal multiples of `kinks` to the parameters.
    The last `pinned` parameters start at zero.
    """

    edges: Any
    origin: Array
    smear: Array
    design: Array
    kinks: Array
    pinned: int = 0
