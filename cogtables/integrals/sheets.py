"""Whole sheets of a general table's nodes at once, in units of one σ.

For fixed x and t, the sum of the signals and the opposite strip enter the integrand as separate
factors. With one rule for the sheet, all its integrals are one matrix product, which is ten to a
hundred times as fast as `direct`. Verification against `direct` is what checks that rule.
"""

import itertools
import math
from functools import cache

import numpy as np

from ..arrays import Array
from ..noise import Noise
from .quadrature import Index, integrate
from .ratio import Line

GROWTH = 0.4  # a panel's length, over its distance from the nearest feature
TAIL_END = 1e6  # in widths, for power-law tails
NEGLIGIBLE = 21.0  # in the logarithm

Feature = tuple[float, float]  # the centre and width of a peak or a step


def xg2_logpdf(noise: Noise, x: float, t: float, sums: Array, leads: Array) -> Array:
    """The right branch over a1 + a2 and d: the logarithm of θ′ ∫ |h + z| p1 p2 F3 dz."""
    norm = math.hypot(x, 1 - x)
    sine, cosine = x / norm, (1 - x) / norm
    h = sums * norm + t * (1 - 2 * x)
    strips = (noise.right, t * cosine, sine), (noise.center, -t * sine, cosine)
    features = [
        f for law, at, slope in strips for c, w in law.peaks for f in _solved(c - at, w, slope)
    ]
    z, weights = _rule([(0.0, 1.0), *features], -h)
    log_line = np.log(weights) + sum(law.logpdf(at + slope * z) for law, at, slope in strips)
    # F3 is at most 1, and at the line's highest node it is least for the lowest lead.
    least = log_line.max() + noise.left.logcdf(z[[log_line.argmax()]] * sine + leads.min())
    keep = log_line + np.log1p(abs(z)) > least - NEGLIGIBLE
    log_terms = log_line[keep, None] + noise.left.logcdf(z[keep, None] * sine + leads)
    top = log_terms.max(axis=0)
    terms = np.exp(np.maximum(log_terms - top, -200.0))
    return np.log(abs(h[:, None] + z[keep]) @ terms / norm**2) + top


def xg2_cdf(noise: Noise, x: float, t: float, sums: Array, leads: Array) -> Array:
    """Over a1 + a2 and a1 − a3: half the right branch's probability below x, less half above."""
    x = x if abs(x) > 1e-12 else 1e-12
    shift = t * math.hypot(x, 1 - x)  # x·a2 − (1−x)·a1
    steps = [f for c, w in noise.center.peaks for f in _solved(shift + c * x, abs(w * x), 1 - x)]
    n, weights = _rule([*noise.right.peaks, *steps], shift - x * sums)
    weights = weights * np.exp(noise.right.logpdf(n))
    n, weights = n[weights > 1e-12], weights[weights > 1e-12]
    between = abs(
        noise.center.cdf(((1 - x) * n - shift) / x) - noise.center.cdf(-n - sums[:, None])
    )
    return math.copysign(1, x) * (weights * (0.5 - between)) @ noise.left.cdf(n[:, None] + leads)


def xg3_logpdf(noise: Noise, x: float, t: float, sums: Array) -> Array:
    """Over the sum E of the signals: log ∫ |E + s| Q(T + xs, s) ds, where T = xE − a1 + a3."""
    s, log_terms = _section(noise, x, t * math.sqrt(2 + 3 * x * x), -sums, absolute=False)
    top = log_terms.max()
    return np.log(abs(sums[:, None] + s) @ np.exp(log_terms - top)) + top


def xg3_cdf(noise: Noise, x: float, ts: Array, sums: Array) -> Array:
    """Over t and E: the CDF less a half, from its slope in T, ∫ sign(E + s) Q(T + xs, s) ds."""
    root = math.sqrt(2 + 3 * x * x)
    features = [
        ((1 - x) * c1 - x * c2 - (1 + x) * c3, min(w1, w2, w3))
        for (c1, w1), (c2, w2), (c3, w3) in itertools.product(*(law.peaks for law in noise.laws))
    ]
    if abs(x) > 1.5:  # the change of sign at s = −E then makes a step that is narrow for its place
        features += [(x * total, 1.0) for total in sums]
    shifts, weights = _rule(features, ts * root, order=3)
    sections = (_section(noise, x, shift, -sums, absolute=True) for shift in shifts)
    slopes = np.array([np.sign(sums[:, None] + s) @ np.exp(log_terms) for s, log_terms in sections])
    return np.sign(ts[:, None] * root - shifts) * weights @ slopes / 2


def _section(
    noise: Noise, x: float, shift: float, kinks: Array, absolute: bool
) -> tuple[Array, Array]:
    """Nodes s, and log(weight·Q(shift + xs, s)), with Q the density of (n1 − n3, n1 + n2 + n3)."""
    features = [(-3 * x * shift / (2 + 3 * x * x), 1.0)]  # the peak, if the noise were normal
    for (c1, w1), (c2, w2), (c3, w3) in itertools.product(*(law.peaks for law in noise.laws)):
        # Power-law tails make a ridge wherever two strips sit on their peaks.
        features += _solved(c1 - c3 - shift, math.hypot(w1, w3), x)
        features += _solved(c2 + 2 * c3 + shift, math.hypot(w2, 2 * w3), 1 - x)
        features += _solved(2 * c1 + c2 - shift, math.hypot(2 * w1, w2), 1 + x)
    s, weights = _rule(features, kinks)
    difference, width = shift + x * s, np.full_like(s, 0.4)
    centres = s / 3 + np.outer([0.5, 0, -0.5], difference)
    lines = [
        Line(law, c, k * width) for law, c, k in zip(noise.laws, centres, (1, -2, 1), strict=True)
    ]

    def log_product(owner: Index, z: Array) -> Array:
        return np.sum([line.law.logpdf(line.at(owner, z)) for line in lines], axis=0)

    # The height of the integrand at its likely peaks tells which nodes are worth an integral.
    peaks = [feature for line in lines for feature in line.features]
    guesses = np.array([0 * s, *(position for position, _ in peaks)]).T
    rough = log_product(np.arange(len(s)), guesses).max(axis=1) + np.log(weights * (1 + abs(s)))
    (keep,) = np.nonzero(rough > (0 if absolute else rough.max()) - NEGLIGIBLE)
    if not keep.size:
        return s[keep], s[keep]
    kept = [(position[keep], spread[keep]) for position, spread in peaks]
    log_q = integrate(lambda owner, z: (log_product(keep[owner], z), []), kept, [], 1e-6).log
    return s[keep], log_q + np.log(weights * width)[keep]


def _solved(centre: float, width: float, slope: float) -> list[Feature]:
    """A feature of slope·z as one of z, unless it is out of reach."""
    return [(centre / slope, width / abs(slope))] if abs(slope) > 1e-9 else []


def _rule(features: list[Feature], kinks: Array, order: int = 6) -> tuple[Array, Array]:
    """Gauss–Legendre panels that grow away from each feature, and end on the kinks."""
    centres, widths = np.array(sorted(set(features))).T[..., None]
    count = math.ceil(math.asinh(TAIL_END) / GROWTH)
    edges = centres + 2 * widths * np.sinh(GROWTH * np.arange(-count, count + 1))
    # A feature keeps its edges where no other feature within reach has denser ones.
    gaps = np.hypot(2 * widths[..., None], edges - centres[..., None])
    gaps[gaps > 4 * TAIL_END * widths[..., None]] = np.inf
    edges = np.unique(np.r_[edges[gaps.argmin(axis=0) == np.arange(len(edges))[:, None]], kinks])
    nodes, weights = _gauss(order)
    lengths = np.diff(edges)[:, None]
    return (edges[:-1, None] + lengths * nodes).ravel(), (lengths * weights).ravel()


@cache
def _gauss(order: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2
