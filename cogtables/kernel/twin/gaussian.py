"""The `gaussian` chart. docs/mathematics.md derives it, with the same symbols."""

import math

import numpy as np

from .hit import SLACK, Arrays, Hit, Values, line, log_add, sign
from .spline import on_axes

CLEAR = 6.0  # the closed form of a branch is within 1e-10 of it once |μ| reaches this
FAR = 6.5  # the normal tail beyond this is 4e-11


def logpdf(arrays: Arrays, estimator: str, hit: Hit) -> Values:
    inside = _in_range(hit)
    if estimator == "xg2":
        ratio, _ = arrays["chart/domain"] * (1 + SLACK)
        inside &= (hit.sigma1 <= ratio * hit.sigma3) & (hit.sigma3 <= ratio * hit.sigma1)
        value = log_add(_log_branch(arrays, hit), _log_branch(arrays, hit.mirror))
    else:
        t, h, rate, _ = line(_as_xg3(estimator, hit))
        h = h * sign(h)
        value = np.log(_phi(0.0) * rate * (h + 2 * _phi(h) * (1 - h * _mills(h)))) - t * t / 2
    return np.where(inside, value, np.nan)


def cdf(arrays: Arrays, estimator: str, hit: Hit) -> Values:
    if estimator == "xg2":
        left_wins = _normal_cdf((hit.a3 - hit.a1) / np.hypot(hit.sigma1, hit.sigma3))
        value = _branch_cdf(arrays, hit) + left_wins - _branch_cdf(arrays, hit.mirror)
    else:
        # Below x: the readings are below the line and their sum is positive, or neither holds.
        p = _as_xg3(estimator, hit)
        t, h, rate, variance = line(p)
        covariance = (p.x - 1) * p.sigma1**2 + p.x + (p.x + 1) * p.sigma3**2
        r, c = [covariance, rate * variance] / np.hypot(covariance, rate * variance)
        value = 2 * _orthant(arrays, t, h, r, c) + _normal_cdf(-t) - _normal_cdf(r * t + c * h)
        value = 1 - value if estimator == "xg2l" else value
    return np.where(_in_range(hit), value, np.nan)


def _in_range(hit: Hit) -> Values:
    """Where no square or product overflows."""
    least, most = np.minimum(hit.sigma1, hit.sigma3), np.maximum(hit.sigma1, hit.sigma3)
    return (least > 1e-9) & (most < 1e9) & (abs(hit.a1) + abs(hit.a2) + abs(hit.a3) < 1e101)


def _as_xg3(estimator: str, hit: Hit) -> Hit:
    return {"xg3": hit, "xg2r": hit.two_strips, "xg2l": hit.mirror.two_strips}[estimator]


def _branch(hit: Hit) -> tuple[Values, ...]:
    """t, h and rate of the right branch, and its λ, e and k."""
    t, h, rate, variance = line(hit.two_strips)
    lam = hit.x / np.sqrt(variance) * hit.sigma1 / hit.sigma3
    e = 1 / np.sqrt(1 + lam * lam)
    return t, h, rate, lam, e, (lam * h - hit.a3 / hit.sigma3) * e


def _log_branch(arrays: Arrays, hit: Hit) -> Values:
    t, h, rate, lam, e, k = _branch(hit)
    h, lam = h * sign(hit.x), lam * sign(hit.x)  # G is even in (h, ρ)
    rho, losing, size = lam * e, k.real < 0, k * sign(k)

    # In closed form G = |μ|·Φ(k), with μ = h + ρ·φ(k)/Φ(k).
    mills, winning = _mills(size), _normal_cdf(size)
    mu = h + rho * np.where(losing, 1 / mills, _phi(k) / winning)
    log_cdf = np.where(losing, np.log(_phi(0.0) * mills) - k * k / 2, np.log(winning))
    closed = np.log(mu * sign(mu)) + log_cdf

    r = np.sqrt(k * k + 4)
    kappa = np.where(losing, (r + size) / 2, 2 / (r + size))
    m, w = h + rho * kappa, np.sqrt(1 - rho * rho * kappa / r)
    n = np.sqrt(m * m + w * w)
    flat = on_axes(arrays, "branch", lam, k / (2 + r), m / (w + n))
    tabulated = np.log(flat * n / (1 + kappa)) - kappa * kappa / 2

    log_g = np.where(abs(mu.real) < CLEAR, tabulated, closed)
    return np.log(_phi(0.0) * rate) - t * t / 2 + log_g


def _branch_cdf(arrays: Arrays, hit: Hit) -> Values:
    """P(x1 > x3 and xg2r < x), where x1 + x2 is all but surely positive."""
    _, min_sum = arrays["chart/domain"]
    t, _, _, _, e, k = _branch(hit)
    lever, spread = (1 - hit.x) * hit.sigma1, np.hypot(hit.sigma1, hit.sigma3)
    r, c = -lever / np.hypot(lever, hit.x) * hit.sigma1 / spread, hit.sigma3 / (e * spread)
    positive = hit.a1 + hit.a2 >= min_sum * np.hypot(hit.sigma1, 1) * (1 - SLACK)
    return np.where(positive, _orthant(arrays, t, k, r, c), np.nan)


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
    return np.where((u < FAR) & (abs(p) < FAR), near, (p <= -FAR) * _normal_cdf(-u))


def _phi(z: Values | float) -> Values:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _normal_cdf(z: Values) -> Values:
    tail = _phi(z) * _mills(z * sign(z))
    return np.where(z.real < 0, tail, 1 - tail)


def _mills(k: Values) -> Values:
    """Mills' ratio Φ(−k)/φ(k) for k ≥ 0: from erfc, and further out from a continued fraction."""
    low = np.fmin(k.real, 5.0)
    near = np.frompyfunc(math.erfc, 1, 1)(low / math.sqrt(2)).astype(float) / (2 * _phi(low))
    fraction = k
    for n in range(25, 0, -1):
        fraction = k + n / fraction
    return np.where(k.real < 5, near + (k - low) * (low * near - 1), 1 / fraction)
