"""Arithmetic on values that may carry a complex step."""

import numpy as np

from ...charts.hit import Hit, Values

SLACK = 1e-12  # a change of units must not push a point off the edge of a domain


def sign(v: Values) -> Values:
    return np.copysign(1.0, v.real)


def log_add(one: Values, other: Values) -> Values:
    top = np.maximum(one.real, other.real)
    return top + np.log(np.exp(one - top) + np.exp(other - top))


def in_box(hit: Hit, values: list[Values], limits: np.ndarray) -> Values:
    """Whether the strips have one σ, and each of the values lies within its row of limits."""
    inside = (abs(hit.sigma1 - 1) <= SLACK) & (abs(hit.sigma3 - 1) <= SLACK)
    for v, (low, high) in zip(values, limits, strict=True):
        slack = SLACK * (abs(low) + abs(high))
        inside = inside & (v.real >= low - slack) & (v.real <= high + slack)
    return inside
