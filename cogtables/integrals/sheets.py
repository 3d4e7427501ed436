"""The right branch of `xg2` on a whole sheet of nodes at once, in units of one σ.

For fixed x and t, the integrand is a factor that depends on the sum of the signals times one that
depends on the rival strip. With one rule for the sheet, all its integrals are one matrix product,
a hundred times as fast as `direct`. Verification against `direct` is what checks that rule.
"""

import math
from functools import cache

import numpy as np

from ..estimators import Array
from ..noise import Noise

GROWTH = 0.4  # a panel's length, over its distance from the nearest feature
ORDER = 6
REACH = 1e6  # in widths, for power-law tails
NEGLIGIBLE = 30.0  # in the logarithm


def seconds_per_node(noise: Noise) -> float:
    """A rough cost, by which tasks are sized."""
    return 1.5e-6 * max(len(getattr(law, "weights", [1])) for law in noise.laws)


def log_density(noise: Noise, x: float, t: float, sums: Array, leads: Array) -> Array:
    """Over a1 + a2 and d = h·sin θ − a3: log ∫ |h + z| p1 p2 F3(z·sin θ + d) dz / (x² + (1−x)²)."""
    norm = math.hypot(x, 1 - x)
    sine, cosine = x / norm, (1 - x) / norm
    h = sums * norm - t * (1 - 2 * x)
    strips = (noise.right, t * cosine, sine), (noise.center, -t * sine, cosine)
    features = [
        ((centre - offset) / slope, width / abs(slope))
        for law, offset, slope in strips
        for centre, width in law.peaks
        if abs(slope) > 1e-9
    ]
    z, weights = _rule([(0.0, 1.0), *features], -h)
    log_line = np.log(weights) + sum(
        law.logpdf(offset + slope * z) for law, offset, slope in strips
    )
    # F3 is at most 1, and at the line's highest node it is least for the lowest lead.
    least = log_line.max() + noise.left.logcdf(z[[log_line.argmax()]] * sine + leads.min())
    keep = log_line > least - NEGLIGIBLE
    log_terms = log_line[keep, None] + noise.left.logcdf(z[keep, None] * sine + leads)
    top = log_terms.max(axis=0)
    terms = np.exp(np.maximum(log_terms - top, -200.0))
    return np.log(abs(h[:, None] + z[keep]) @ terms / norm**2) + top


def balance(noise: Noise, x: float, t: float, sums: Array, leads: Array) -> Array:
    """Over a1 + a2 and a1 − a3: half the branch's probability below x, less half of that above."""
    x = x if abs(x) > 1e-12 else 1e-12
    shift = t * math.hypot(x, 1 - x)  # x·a2 − (1−x)·a1
    steps = [
        ((shift + c * x) / (1 - x), abs(w * x / (1 - x))) for c, w in noise.center.peaks if x != 1
    ]
    n, weights = _rule([*noise.right.peaks, *steps], shift - x * sums)
    weights = weights * np.exp(noise.right.logpdf(n))
    n, weights = n[weights > 1e-12], weights[weights > 1e-12]
    between = abs(
        noise.center.cdf(((1 - x) * n - shift) / x) - noise.center.cdf(-n - sums[:, None])
    )
    return math.copysign(1, x) * (weights * (0.5 - between)) @ noise.left.cdf(n[:, None] + leads)


def _rule(features: list[tuple[float, float]], kinks: Array) -> tuple[Array, Array]:
    """Gauss–Legendre panels that grow away from each (centre, width), and end on the kinks."""
    centres, widths = np.array(features).T[..., None]
    count = math.ceil(math.asinh(REACH) / GROWTH)
    edges = centres + 2 * widths * np.sinh(GROWTH * np.arange(-count, count + 1))
    # A feature keeps its edges where they are denser than those of the others, or beyond their reach.
    gaps = np.hypot(2 * widths[..., None], edges - centres[..., None])
    gaps[gaps > 4 * REACH * widths[..., None]] = np.inf
    edges = np.unique(np.r_[edges[gaps.argmin(axis=0) == np.arange(len(edges))[:, None]], kinks])
    nodes, weights = _gauss()
    lengths = np.diff(edges)[:, None]
    return (edges[:-1, None] + lengths * nodes).ravel(), (lengths * weights).ravel()


@cache
def _gauss() -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(ORDER)
    return (nodes + 1) / 2, weights / 2
