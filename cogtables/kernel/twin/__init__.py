"""The kernel in NumPy: its specification, its cross-check, and its stand-in without a compiler.

A chart gives only values. Gradients come from a complex step, f'(v) = Im f(v + iε) / ε, which is
exact to rounding and shares no algebra with the kernel's. So conditions look at real parts.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...arrays import Array
from . import gaussian, general, plain
from .hit import Arrays, Hit

CHARTS: dict[str, Any] = {"gaussian": gaussian, "general": general, "plain": plain}
BLOCK = 4096
HUGE = 1e30  # beyond this |x| every density falls exactly as 1/x², in double precision
STEP = 1e-30


def evaluate(chart: str, arrays: Arrays, estimator: str, quantity: str, points: Array) -> Array:
    """A quantity at a (7, n) array of points. NaN outside the domain, and where x is infinite."""
    with np.errstate(all="ignore"):
        blocks = np.array_split(points, points.shape[1] // BLOCK + 1, axis=1)
        return np.hstack([_block(CHARTS[chart], arrays, estimator, quantity, b) for b in blocks])


def fits(chart: str, arrays: Arrays, estimators: Iterable[str]) -> bool:
    """Whether the arrays have the shapes that the chart needs, found by trying them."""
    try:
        trials = [(name, quantity) for name in estimators for quantity in ("logpdf", "cdf")]
        return bool([evaluate(chart, arrays, *trial, np.ones((7, 1))) for trial in trials])
    except (LookupError, ValueError, TypeError):
        return False


def _block(chart: Any, arrays: Arrays, estimator: str, quantity: str, points: Array) -> Array:
    x, sigma = np.clip(points[0], -HUGE, HUGE), points[5]
    hit = Hit._make([x, *points[[1, 2, 3, 4, 6]] / sigma, sigma])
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
