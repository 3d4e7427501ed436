"""Noise that is a mixture of normal laws: sums of the `gaussian` chart's terms, on its splines."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..noise import STRIPS, Gaussian, Law, Mixture, Noise
from . import gaussian
from .grid import Arrays, Domain, Grid
from .hit import Hit
from .terms import NORMAL, laws_of, lesser_sums, terms

if TYPE_CHECKING:
    from ..files.toml import Section

FORMAT_VERSION = 2
DOMAIN = gaussian.DOMAIN
UNITS = ""
TOLERANCE = gaussian.TOLERANCE
NEEDS = "normal noise, or a mixture of normal laws"

# Rare wide components make a negative sum likelier, so the least is lower than for normal noise.
# Φ(−5) is 3e-7, which a tolerance of 1e-6 just holds with its safety factor.
DEFAULTS = gaussian.DEFAULTS | {"min_sum": 5.0}

# The spline ends at this λ at the latest, which keeps the finest useful table under 10 MB.
# Beyond its end, the kernel integrates a branch itself.
MAX_LAMBDA = 8.0

# The neighbours of test points differ in σ up to so many times, so some lie beyond the spline.
TESTED_RATIO = 12.0

solve = gaussian.solve


def serves(noise: Noise) -> bool:
    return all(isinstance(law, Gaussian | Mixture) for law in noise.laws)


def read_domain(recipe: "Section") -> Domain:
    return gaussian.read_limits(recipe, DEFAULTS)


def layout(
    estimators: tuple[str, ...], noise: Noise, domain: Domain
) -> tuple[Arrays, dict[str, Grid]]:
    """The recipe's `sigma_ratio` only sizes the spline, so the stored one is infinite."""
    (ratio,), (min_sum,) = domain["sigma_ratio"], domain["min_sum"]
    laws = [_components(law) for law in noise.laws]
    right, _, left = (law[:, 1] for law in laws)
    width_ratio = max(right.max() / left.min(), left.max() / right.min())
    arrays = {f"components/{strip}": law for strip, law in zip(STRIPS, laws, strict=True)}
    arrays["chart/domain"] = np.array([math.inf, min_sum])
    return arrays, gaussian.grids(estimators, min(ratio * width_ratio, MAX_LAMBDA))


def _components(law: Law) -> Array:
    """A row of weight, width and mean for each component, the heaviest first."""
    if not isinstance(law, Mixture):
        return NORMAL
    return np.array(sorted(zip(law.weights, law.widths, law.means, strict=True), reverse=True))


def signals(arrays: Arrays, rng: "np.random.Generator", n: int) -> Array:
    """Half are Gaussian test points for the strips' own σ, and half for one term of the sum."""
    points = np.vstack([np.zeros(n), gaussian.random_signals(TESTED_RATIO, rng, n)])
    return np.where(rng.random(n) < 0.5, points, _with_term(arrays, points, rng))[1:]


def centres(
    arrays: Arrays, estimator: str, quantity: str, rng: "np.random.Generator", n: int
) -> Array:
    """Points that have one of their terms in the middle of a cell."""
    points = gaussian.hits_in_cells(arrays, TESTED_RATIO, estimator, quantity, rng, n)
    return _with_term(arrays, points, rng)


def _with_term(arrays: Arrays, points: Array, rng: "np.random.Generator") -> Array:
    """Points that have the given ones as a term, chosen at random."""
    chosen = [rng.choice(law, points.shape[1]) for law in laws_of(arrays)]
    _, widths, means = np.transpose(chosen, (2, 0, 1))
    sigmas = points[4:] / widths
    return np.vstack([points[0], points[1:4] - means * sigmas, sigmas])


def confine(arrays: Arrays, estimator: str, quantity: str, points: Array) -> Array:
    """Only the CDF of `xg2` has a limit, and a larger seed signal meets it."""
    if (estimator, quantity) != ("xg2", "cdf"):
        return points
    points = points.copy()
    lift = _shortfall(arrays, Hit.of(points)) * points[5]
    points[2] += lift * (1 + 1e-12)  # rounding must not undo a large lift
    return points


def _shortfall(arrays: Arrays, hit: Hit) -> Array:
    """How much a2 must grow, in σ, for the denominator of `xg2` to be negative rarely enough."""
    from scipy.special import ndtr, ndtri

    laws = laws_of(arrays)
    allowed = 0.999 * ndtr(-arrays["chart/domain"][1])  # just inside, whatever the rounding

    def enough_for_each(share: float) -> Array:
        """The least growth with which no one term exceeds its share."""
        needed = np.zeros_like(hit.x)
        for weight, term in terms(laws, "xg2", hit):
            means, spreads = lesser_sums(term)
            z = -ndtri(min(share / weight, 1))
            needed = np.maximum(needed, (z * spreads - means).min(axis=0) * term.unit / hit.unit)
        return needed

    low, high = enough_for_each(allowed), enough_for_each(allowed / math.prod(map(len, laws)))
    (open_,) = (high > 0).nonzero()
    hit, low, trial = Hit._make(v[open_] for v in hit), low[open_], low[open_]
    for _ in range(6):  # the bisection ends within 20% of the allowed probability
        negative = np.zeros_like(trial)
        for weight, term in terms(laws, "xg2", hit._replace(a2=hit.a2 + trial)):
            means, spreads = lesser_sums(term)
            negative += weight * ndtr(-(means / spreads).max(axis=0))
        high[open_] = np.where(negative <= allowed, trial, high[open_])
        low = np.where(negative <= allowed, low, trial)
        trial = (low + high[open_]) / 2
    return high
