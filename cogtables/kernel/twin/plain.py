"""The `plain` chart: a spline through the user's own nodes."""

from functools import partial

import numpy as np

from ...charts.grid import Arrays
from ...charts.hit import Hit, Values
from ...charts.plain import AXES
from .spline import on_knots
from .values import in_box


def _interpolate(quantity: str, arrays: Arrays, estimator: str, hit: Hit) -> Values:
    point = [hit.a1 * hit.unit, hit.a2 * hit.unit, hit.a3 * hit.unit, hit.unit, hit.x]
    knots = [arrays[f"knots/{axis}"] for axis in AXES]
    value = on_knots(arrays[f"splines/{estimator}_{quantity}"], knots, point)
    return np.where(in_box(hit, point, arrays["chart/domain"]), value, np.nan)


logpdf = partial(_interpolate, "logpdf")
cdf = partial(_interpolate, "cdf")
