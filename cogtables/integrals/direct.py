"""The four estimators by direct integration, in the user's own variables.

Points are an array of seven rows: x, a1, a2, a3, σ1, σ2, σ3, all finite and with every σ positive.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays import COLUMNS, Array
from ..errors import IntegrationError
from ..estimators import MIRROR
from ..noise import Noise, mirrored
from .quadrature import FARTHEST, ROUNDING, Integral
from .ratio import Strip, density, over_third_strip, probability

TOLERANCE = 1e-9
WORST_ERROR = 1e-4  # of a density or a small probability, where rounding defeats the tolerance
BLOCK = 2048  # points at a time, which bounds the memory


def evaluate(
    noise: Noise, estimator: str, quantity: str, points: Array, tolerance: float = TOLERANCE
) -> Array:
    """A method of `Distribution`, by name. `logpdf_grad` has five rows: the value and gradient.

    The tolerance is absolute for `cdf` and `sf`, and else a part of the density or probability.
    """
    blocks = [np.empty((5, 0) if quantity == "logpdf_grad" else 0)]
    for start in range(0, points.shape[1], BLOCK):
        block = points[:, start : start + BLOCK]
        with np.errstate(all="ignore"):
            values = _evaluate(noise, estimator, quantity, block, tolerance)
        require_finite(values, block, f"the integral for {estimator}.{quantity} did not converge")
        blocks.append(values)
    return np.concatenate(blocks, axis=-1)


def effort(noise: Noise) -> int:
    """Roughly how many times as slow as normal noise this noise is to integrate."""
    return max(len(getattr(law, "weights", [1])) for law in noise.laws)


def seconds_per_point(noise: Noise, estimator: str, quantity: str) -> float:
    """A rough cost, by which tasks are sized."""
    return (
        4e-5 * effort(noise) * (40 if estimator == "xg3" else 1) * (2 if quantity == "cdf" else 1)
    )


def mirror(points: Array) -> Array:
    """The points with the sign of x changed, and strips 1 and 3 exchanged."""
    return np.vstack([-points[:1], points[[3, 2, 1, 6, 5, 4]]])


def require_finite(values: Array, points: Array, problem: str) -> None:
    """Raise an error that names the first point whose values are not all finite."""
    if (failed := ~np.isfinite(np.atleast_2d(values)).all(axis=0)).any():
        point = zip(COLUMNS, points[:, failed.argmax()].tolist(), strict=True)
        raise IntegrationError(f"{problem} at " + ", ".join(f"{k}={v!r}" for k, v in point))


def _evaluate(noise: Noise, estimator: str, quantity: str, points: Array, tol: float) -> Array:
    x, sigma = points[0], points[5]
    strips = [Strip(noise.laws[i], points[1 + i] / sigma, points[4 + i] / sigma) for i in range(3)]
    if quantity in ("sf", "logsf"):
        below = quantity.replace("sf", "cdf")
        return _evaluate(mirrored(noise), MIRROR[estimator], below, mirror(points), tol)
    if quantity == "cdf":
        return np.minimum(np.exp(_probability(estimator, x, strips, tol, absolute=True).log), 1.0)
    if quantity == "logcdf":
        log = _trusted(_probability(estimator, x, strips, tol, absolute=False))
        # A seed strip this quiet can make a peak that is narrower than the rounding of z. It holds
        # 1e-10 at most, and so matters to a small probability alone.
        too_sharp = sigma < 1e-10 * np.maximum(points[4], points[6])
        return np.where(too_sharp & (log < np.log(1e-10 / WORST_ERROR)), np.nan, np.minimum(log, 0))
    density_at = partial(_density, estimator, tol=tol, gradient=quantity == "logpdf_grad")
    result = _with_far_peak(density_at, x, strips)
    log, means = _trusted(result), result.means
    if quantity == "logpdf_grad":
        return np.array([log, means[0], *(means[1:] / sigma)])
    return np.exp(log) if quantity == "pdf" else log


def _with_far_peak(density_at: Callable[..., Integral], x: Array, strips: list[Strip]) -> Integral:
    """The density, with the peak that a tiny x puts beyond the farthest sum that is integrated.

    There a neighbour reads its own signal, and the seed reads that over x. If the seed's density
    falls as a power −n, the peak holds a multiple of |x|^(n − 2), so it follows from a larger x.
    """
    reached = 1e20 / FARTHEST  # for signals up to 1e20 σ
    inner, outer = strips[1].law.logpdf(np.array([FARTHEST / math.e, FARTHEST]))
    power = inner - outer - 2
    tiny = (x != 0) & (abs(x) < reached / 1e10)  # the rest is then scaled down by 1e10 or more
    if not (tiny.any() and power < 1e6):  # a normal tail is steeper than any power
        return density_at(x, strips)
    result = density_at(np.where(tiny, 0.0, x), strips)  # which has no such peak
    chosen = [Strip(law, a[tiny], sigma[tiny]) for law, a, sigma in strips]
    far = density_at(np.copysign(reached, x[tiny]), chosen)
    far.log[:] += power * np.log(abs(x[tiny]) / reached)
    far.means[:1] = power / x[tiny]
    near = Integral(*(field[..., tiny] for field in result))
    for field, both in zip(result, _sum(near, far), strict=True):
        field[..., tiny] = both
    return result


def _trusted(result: Integral) -> Array:
    """The logarithm, or NaN if its error is far more than the rounding of such a number."""
    allowed = WORST_ERROR + 10 * ROUNDING * abs(result.log)
    return np.where(result.error > allowed, np.nan, result.log)


def _density(estimator: str, x: Array, strips: list[Strip], tol: float, gradient: bool) -> Integral:
    right, seed, left = strips
    ratio = partial(density, opposite=None, tolerance=tol, gradient=gradient)
    if estimator == "xg3":
        return over_third_strip(ratio, x, right, seed, left, tol, absolute=False, cumulative=False)
    if estimator == "xg2r":
        return ratio(x, right, seed)
    if estimator == "xg2l":
        return _mirror_back(ratio(-x, left, seed))
    return _sum(
        ratio(x, right, seed, opposite=left), _mirror_back(ratio(-x, left, seed, opposite=right))
    )


def _sum(one: Integral, other: Integral) -> Integral:
    """Two parts of one integral together, such as the branches of `xg2`."""
    log = np.logaddexp(one.log, other.log)
    weight = 1 / (1 + np.exp(other.log - one.log))
    error, means = (weight * a + (1 - weight) * b for a, b in zip(one[1:], other[1:], strict=True))
    return Integral(log, error, means)


def _mirror_back(result: Integral) -> Integral:
    """A result for −x and with strips 1 and 3 exchanged, in terms of the original variables."""
    if not result.means.size:
        return result
    dx, d3, d2, d1 = result.means
    return result._replace(means=np.array([-dx, d1, d2, d3]))


def _probability(
    estimator: str, x: Array, strips: list[Strip], tol: float, absolute: bool
) -> Integral:
    """The probability below x."""
    right, seed, left = strips
    below = partial(probability, opposite=None, tolerance=tol, absolute=absolute)
    above = partial(below, below=False)
    if estimator == "xg3":
        return over_third_strip(
            below, x, right, seed, left, tol, absolute=absolute, cumulative=True
        )
    if estimator == "xg2r":
        return below(x, right, seed)
    if estimator == "xg2l":
        return above(-x, left, seed)
    return _sum(below(x, right, seed, opposite=left), above(-x, left, seed, opposite=right))
