"""The `general` chart: any noise law, one σ. docs/mathematics.md derives it."""

import numpy as np

from .hit import Arrays, Hit, Values, in_box, line, log_add
from .spline import on_axes

# Where both neighbours have one law, the left spline is the right one and is stored once.
RIGHT_TWIN = {"xg2_left": "xg2_right", "xg2l": "xg2r"}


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


def coordinates(part: str, quantity: str, hit: Hit) -> list[Values]:
    """x, the distance t from its line, the sum of the signals, and the lead d over strip 3."""
    one = np.ones(np.shape(hit.x))
    hit = hit._replace(sigma1=one, sigma3=one)
    counted = hit if part == "xg3" else hit.two_strips
    t, h, _, variance = line(counted)
    point = [hit.x, t, counted.a1 + counted.a2 + counted.a3]
    if part in ("xg2_right", "xg2_left"):
        point.append((hit.a1 if quantity == "cdf" else h * hit.x / np.sqrt(variance)) - hit.a3)
    return point


def _part(arrays: Arrays, part: str, quantity: str, hit: Hit) -> Values:
    if part in RIGHT_TWIN:
        hit = hit.mirror
        if f"splines/{part}_{quantity}" not in arrays:
            part = RIGHT_TWIN[part]
    return on_axes(arrays, f"{part}_{quantity}", *coordinates(part, quantity, hit))
