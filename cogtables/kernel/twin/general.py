"""The `general` chart: any noise law, one σ. docs/mathematics.md derives it."""

import numpy as np

from ...charts.general import RIGHT_TWIN, coordinates
from ...charts.grid import Arrays
from ...charts.hit import Hit, Values
from .spline import on_axes
from .values import in_box, log_add


def logpdf(arrays: Arrays, estimator: str, hit: Hit) -> Values:
    if estimator == "xg2":
        value = log_add(*(_part(arrays, side, "logpdf", hit) for side in ("xg2_right", "xg2_left")))
    else:
        value = _part(arrays, estimator, "logpdf", hit)
    return np.where(in_box(hit, list(hit[:4]), arrays["chart/domain"]), value, np.nan)


def cdf(arrays: Arrays, estimator: str, hit: Hit) -> Values:
    """A spline holds half the probability below x less half of that above."""
    if estimator == "xg2":
        balance = _part(arrays, "xg2_right", "cdf", hit) - _part(arrays, "xg2_left", "cdf", hit)
    else:
        balance = _part(arrays, estimator, "cdf", hit) * (-1 if estimator == "xg2l" else 1)
    return np.where(in_box(hit, list(hit[:4]), arrays["chart/domain"]), 0.5 + balance, np.nan)


def _part(arrays: Arrays, part: str, quantity: str, hit: Hit) -> Values:
    if part in RIGHT_TWIN:
        hit = hit.mirror
        if f"splines/{part}_{quantity}" not in arrays:
            part = RIGHT_TWIN[part]
    return on_axes(arrays, f"{part}_{quantity}", *coordinates(part, quantity, hit))
