"""From a cluster of any size to three readings: the twin of likelihood/fold.h."""

from typing import Any

import numpy as np

from ...arrays import Array
from ..folds import CLIPPED, straggle

SIGNIFICANT, COVERED = 2.0, 0.8


@np.errstate(all="ignore")
def fold(edges: Any, readings: Array, sigmas: Array, crossings: Any, out: Any) -> None:
    """Arrays run over (hits, strips), with two strips beside each end of the longest cluster."""
    sizes, hit = np.diff(edges), np.arange(len(out))
    strip = np.arange(-2, sizes.max(initial=0) + 2)
    inside = (strip >= 0) & (strip < sizes[:, None])
    given = {name: crossings[name][:, None] for name in crossings.dtype.names}
    y, sigma = np.where(inside, 0, given["beside"]), np.zeros(inside.shape)
    y[inside], sigma[inside] = readings, sigmas

    seed = np.where(inside & ~np.isnan(y), y, -np.inf)[:, 2:].argmax(1)[:, None]
    sigma = np.where(inside & ~np.isnan(y), sigma, np.take_along_axis(sigma, seed + 2, 1))
    clipped = inside & (y >= given["saturation"])
    y = np.where(clipped, (1 + CLIPPED) * y, y)
    fired = (y > SIGNIFICANT * sigma) & ~(y < given["threshold"]) | (strip == seed)
    charge = np.where(fired, y, 0).sum(1, keepdims=True)

    u = given["width"]
    near = fired & (abs(strip - seed) <= u + 1)
    weight = np.where(near, np.minimum(y, charge / np.maximum(u, 1)), 0)
    first = (weight * strip).sum(1, keepdims=True) / weight.sum(1, keepdims=True)
    first = np.where((u > 0) & (first >= 0) & (first < sizes[:, None] - 0.5), first, seed)
    low, high = _block(y, first[:, 0], np.nan_to_num(u[:, 0]), sizes)

    # The strips that cannot show their charge share what the cluster lacks of the typical one.
    block = (strip >= low[:, None]) & (strip <= high[:, None])
    right, left = strip == high[:, None] + 1, strip == low[:, None] - 1
    hiding = clipped & (block | right | left) | block & np.isnan(y)
    count = hiding.sum(1, keepdims=True)
    lack = np.where(count > 0, np.fmax(given["typical"] - charge, 0), 0)
    y, charge = np.where(hiding, np.nan_to_num(y) + lack / count, y), charge + lack
    excess = np.nan_to_num(charge / given["typical"], nan=1)
    variance = sigma**2 + np.nan_to_num(given["straggling"] * straggle(u, excess) * y**2)
    variance += np.where(hiding, (CLIPPED * charge) ** 2 / count, 0)

    for name, strips in {"right": right, "center": block, "left": left}.items():
        out[name] = np.where(strips, y, 0).sum(1)
        out[f"sigma_{name}"] = np.sqrt(np.where(strips, variance, 0).sum(1))
    first, u = first[hit, 0], u[hit, 0]
    out["center"][np.isnan(u + y[hit, seed[:, 0] + 2] + charge[:, 0])] = np.nan
    out["both"] = (first + u / 2 > high + 0.5) & (first - u / 2 < low - 0.5)
    out["threshold"], out["width"], out["block"] = crossings["threshold"], u, high - low + 1
    out["centre"], out["first"], out["charge"] = (low + high) / 2, first, charge[:, 0]
    out["excess"] = out["charge"] / crossings["typical"]


def _block(y: Array, first: Array, u: Array, sizes: Any) -> tuple[Any, Any]:
    """Its first and last strips. It gives way to a side whose strip would tell nothing."""
    hit, middle, half = np.arange(len(y)), np.floor(first + 0.5), u / 2 - (COVERED - 0.5)
    low = np.minimum(middle, np.ceil(first - half)).clip(0).astype(int)
    high = np.minimum(np.maximum(middle, np.floor(first + half)), sizes - 1).astype(int)
    while (blind := np.isnan(y[hit, low + 1]) & (low < middle)).any():
        low += blind
    while (blind := np.isnan(y[hit, high + 3]) & (high > middle)).any():
        high -= blind
    return low, high
