"""The kernel in NumPy: its specification, its cross-check, and its stand-in without a compiler.

A chart is the module of its name, and gives only `logpdf` and `cdf`. Gradients come from a complex
step, f'(v) = Im f(v + iε) / ε, which is exact to rounding and shares no algebra with the kernel's.
So conditions look at real parts.
"""

from collections.abc import Iterable
from importlib import import_module
from typing import Any

import numpy as np

from ...arrays import Array
from ...charts.grid import Arrays
from ...charts.hit import Hit

BLOCK = 4096  # points at a time, so that temporaries stay in the cache
HUGE = 1e30  # beyond this |x| every density falls exactly as 1/x², in double precision
STEP = 1e-30  # the ε of the complex step, whose square is lost in rounding


def evaluate(chart: str, arrays: Arrays, estimator: str, quantity: str, points: Array) -> Array:
    """A quantity at a (7, n) array of points. NaN outside the domain, and where x is infinite."""
    module = import_module(f".{chart}", __name__)
    with np.errstate(all="ignore"):
        blocks = np.array_split(points, points.shape[1] // BLOCK + 1, axis=1)
        return np.hstack([_block(module, arrays, estimator, quantity, b) for b in blocks])


def fits(chart: str, arrays: Arrays, estimators: Iterable[str]) -> bool:
    """Whether the arrays have the shapes that the chart needs, found by trying them."""
    try:
        trials = [(name, quantity) for name in estimators for quantity in ("logpdf", "cdf")]
        return bool([evaluate(chart, arrays, *trial, np.ones((7, 1))) for trial in trials])
    except (LookupError, ValueError, TypeError):
        return False


def _block(chart: Any, arrays: Arrays, estimator: str, quantity: str, points: Array) -> Array:
    x, sigma = np.clip(points[0], -HUGE, HUGE), points[5]
    hit = Hit.of(points)._replace(x=x)
    valid = np.isfinite(points).all(axis=0) & (points[4:] > 0).all(axis=0)
    if quantity in ("cdf", "sf"):
        cdf = np.clip(chart.cdf(arrays, estimator, hit), 0, 1)
        return np.where(valid, cdf if quantity == "cdf" else 1 - cdf, np.nan)
    shrink = np.where(x == points[0], 1.0, x / points[0])
    logpdf = np.where(valid, chart.logpdf(arrays, estimator, hit) + 2 * np.log(shrink), np.nan)
    if quantity != "logpdf_grad":
        return logpdf if quantity == "logpdf" else np.exp(logpdf)
    rows = [logpdf]
    for name, unit in ("x", shrink), ("a1", 1 / sigma), ("a2", 1 / sigma), ("a3", 1 / sigma):
        # Adding would turn x = −0 into +0, which lies on the other side of a chart's fold.
        stepped = hit._replace(**{name: getattr(hit, name) - complex(0, -STEP)})
        rows.append(chart.logpdf(arrays, estimator, stepped).imag / STEP * unit)
    return np.where(np.isnan(logpdf), np.nan, rows)
