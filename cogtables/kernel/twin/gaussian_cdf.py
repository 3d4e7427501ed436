"""The estimators' distribution functions for normal noise, as in docs/mathematics.md."""

import numpy as np

from ...charts.gaussian import FAR
from ...charts.grid import Arrays
from ...charts.hit import Hit, Values, line
from .branch import right_branch
from .normal import normal_cdf
from .spline import on_axes
from .values import sign


def gaussian_cdf(arrays: Arrays, estimator: str, hit: Hit) -> Values:
    """That of `xg2` is off by at most the probability that its denominator is negative."""
    if estimator == "xg2":
        left_wins = normal_cdf((hit.a3 - hit.a1) / np.hypot(hit.sigma1, hit.sigma3))
        return _branch_cdf(arrays, hit) + left_wins - _branch_cdf(arrays, hit.mirror)
    # Below x: the readings are below the line and their sum is positive, or neither holds.
    p = hit.as_xg3(estimator)
    t, h, rate, variance = line(p)
    covariance = (p.x - 1) * p.sigma1**2 + p.x + (p.x + 1) * p.sigma3**2
    r, c = [covariance, rate * variance] / np.hypot(covariance, rate * variance)
    value = 2 * _orthant(arrays, t, h, r, c) + normal_cdf(-t) - normal_cdf(r * t + c * h)
    return 1 - value if estimator == "xg2l" else value


def _branch_cdf(arrays: Arrays, hit: Hit) -> Values:
    """P(x1 > x3 and xg2r < x), as if x1 + x2 were always positive."""
    t, branch = line(hit.two_strips).t, right_branch(hit)
    lever, spread = (1 - hit.x) * hit.sigma1, np.hypot(hit.sigma1, hit.sigma3)
    r = -lever / np.hypot(lever, hit.x) * hit.sigma1 / spread
    return _orthant(arrays, t, branch.k, r, hit.sigma3 / (branch.e * spread))


def _orthant(arrays: Arrays, t: Values, p: Values, r: Values, c: Values) -> Values:
    """P(X < t and rX + cY < rt + cp) for standard normal X and Y, by Owen's formula."""
    t = t + 1e-100 * sign(t)  # the corner needs a direction, even at the origin
    k, q = r * t + c * p, c * t - r * p
    both = (sign(t) > 0) & (sign(k) > 0)
    return both - sign(t) * _wedge(arrays, abs(t), -p) - sign(k) * _wedge(arrays, abs(k), -q)


def _wedge(arrays: Arrays, u: Values, p: Values) -> Values:
    """P(X > u and Y > X·p/u). Far up it is empty, and far down it is the whole tail."""
    radius = np.hypot(u, p)
    near = on_axes(arrays, "wedge", radius, p / (radius + u))
    return np.where((u < FAR) & (abs(p) < FAR), near, (p <= -FAR) * normal_cdf(-u))
