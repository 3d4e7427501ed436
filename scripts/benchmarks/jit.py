"""The time of one lookup from a numba loop, in values of `norm.logpdf` on arrays."""

from collections.abc import Callable
from functools import partial

import numba
import numpy as np
from lookups import SIZES, hits, yardstick
from report import show, target
from scipy.stats import norm
from timing import seconds

import cogtables
from cogtables.arrays import Array
from cogtables.estimators import ESTIMATORS


@numba.njit
def one_by_one(function: Callable[..., float], points: Array, out: Array) -> None:
    for i, p in enumerate(points):
        out[i] = function(p[0], p[1], p[2], p[3], p[4], p[5], p[6])


def main() -> None:
    table, count = cogtables.load("gaussian"), SIZES[-1]
    methods, rows = ("logpdf", "pdf", "cdf"), {}
    for estimator in ESTIMATORS:
        points, out = hits(count, estimator), np.empty(count)
        functions = [getattr(table, estimator).for_numba(method) for method in methods]
        loops = [partial(one_by_one, function, points.T.copy(), out) for function in functions]
        unit, *times = seconds(yardstick(norm.logpdf, points), *loops, cpu=True)
        rows[estimator] = [(1e9 * time / count, time / unit) for time in times]
    cells = (
        [name, *(f"{ns:.0f} ns, {ratio:.1f}" for ns, ratio in row)] for name, row in rows.items()
    )
    show(["a call from numba; over a value of norm.logpdf", *methods], cells)
    name = "xg2.logpdf from numba, in values of norm.logpdf"
    show(["target", "value", "limit", "met"], [target(name, rows["xg2"][0][1], "≤", 8)])
