"""Tensor-product B-splines."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...charts.grid import Arrays
from ...charts.hit import Values


def on_axes(arrays: Arrays, name: str, *point: Values) -> Values:
    """The cubic spline of that name, whose nodes are even in asinh((v − centre) / scale)."""
    coefficients = arrays[f"splines/{name}"]
    knots, mapped, inside = [], [], np.True_
    for v, size, axis in zip(point, coefficients.shape, arrays[f"axes/{name}"], strict=True):
        lower, upper, centre, scale = axis
        u = np.arcsinh((v - centre) / scale) if scale else v
        mapped.append((u - lower) / (upper - lower) * (size - 3))
        knots.append(np.arange(size + 4) - 3.0)
        inside = inside & (mapped[-1].real >= -1e-6) & (mapped[-1].real <= size - 3 + 1e-6)
    return np.where(inside, on_knots(coefficients, knots, mapped), np.nan)


def on_knots(coefficients: np.ndarray, knots: list[np.ndarray], point: list[Values]) -> Values:
    """The spline with these knots along each axis. Their number gives its degree."""
    bases = [_basis(*axis) for axis in zip(knots, coefficients.shape, point, strict=True)]
    windows = sliding_window_view(coefficients, [len(weights) for _, weights in bases])
    values = windows[tuple(first for first, _ in bases)]
    for _, weights in bases:
        values = np.einsum("pi...,ip->p...", values, weights)
    return values


def _basis(knots: np.ndarray, size: int, v: Values) -> tuple[np.ndarray, Values]:
    """The first B-spline that is not zero at v, and the values from it on (Cox and de Boor)."""
    degree = len(knots) - size - 1
    if not 0 <= degree <= min(3, size - 1):
        raise ValueError("the knots do not fit the coefficients")
    cell = np.clip(np.searchsorted(knots, v.real, side="right") - 1, degree, size - 1)
    # A single node says nothing of the slope.
    weights = np.where((degree == 0) & (v.imag != 0), np.nan * v, 1.0)[None]
    for d in range(1, degree + 1):
        above = cell + np.arange(1, d + 1)[:, None]
        low, high = knots[above - d], knots[above]
        share, zero = weights / (high - low), np.zeros_like(weights[:1])
        weights = np.vstack([(high - v) * share, zero]) + np.vstack([zero, (v - low) * share])
    return cell - degree, weights
