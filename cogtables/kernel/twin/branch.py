"""One branch of `xg2` for normal noise, θ′·φ(t)·G(h, k, ρ), as in docs/mathematics.md."""

from typing import NamedTuple

import numpy as np

from ...charts.grid import Arrays
from ...charts.hit import Hit, Values, line
from .normal import mean_size, mills, normal_cdf, phi
from .spline import on_axes
from .values import sign

# The closed form falls short of G by at most Φ(k)·(1 − |μ|/CLEAR)⁸ and 5e-9 of itself.
CLEAR = 5.8


class Branch(NamedTuple):
    """G is even in (h, ρ), so they are turned to make ρ = λe positive."""

    log_front: Values  # of θ′·φ(t)
    h: Values
    k: Values
    lam: Values
    e: Values


def right_branch(hit: Hit) -> Branch:
    t, h, rate, variance = line(hit.two_strips)
    lam = hit.x / np.sqrt(variance) * hit.sigma1 / hit.sigma3
    e = 1 / np.sqrt(1 + lam * lam)
    k = (lam * h - hit.a3 / hit.sigma3) * e
    return Branch(np.log(phi(0.0) * rate) - t * t / 2, h * sign(hit.x), k, lam * sign(hit.x), e)


def closed_form(branch: Branch) -> tuple[Values, Values]:
    """The logarithms of the density with G = |μ|·Φ(k), and of the bound on its error."""
    log_front, h, k, lam, e = branch
    losing, size = k.real < 0, k * sign(k)
    ratio, winning = mills(size), normal_cdf(size)
    mu = h + lam * e * np.where(losing, 1 / ratio, phi(k) / winning)
    log_cdf = np.where(losing, np.log(phi(0.0) * ratio) - k * k / 2, np.log(winning))
    gap = np.maximum(1 - abs(mu.real) / CLEAR, 0)
    return log_front + log_cdf + np.log(mu * sign(mu)), (log_front + log_cdf).real + 8 * np.log(gap)


def exact_form(arrays: Arrays, branch: Branch) -> Values:
    """The log density with G from the spline, or from a quadrature where λ lies beyond it."""
    log_front, h, k, lam, e = branch
    rho, r = lam * e, np.sqrt(k * k + 4)
    kappa = np.where(k.real < 0, (r - k) / 2, 2 / (r + k))
    m, w = h + rho * kappa, np.sqrt(1 - rho * rho * kappa / r)
    n = np.sqrt(m * m + w * w)
    flat = on_axes(arrays, "branch", lam, k / (2 + r), m / (w + n))
    log_g = np.log(flat * n / (1 + kappa)) - kappa * kappa / 2
    _, upper, centre, scale = arrays["axes/branch"][0]
    if (beyond := lam.real > centre + scale * np.sinh(upper)).any():
        log_g[beyond] = _log_integral(h[beyond], k[beyond], rho[beyond], e[beyond])
    return log_front + log_g


def _log_integral(h: Values, k: Values, rho: Values, e: Values) -> Values:
    """log ∫ φ(q)·E|h − ρq + eZ| dq over q < k, in y = min(k, 0) − q.

    One panel covers the bend of E|…|, and one lies on either side of it.
    """
    reach = 8.0  # φ has fallen to 1e-14 of its peak, and the bend is over
    top = np.where(k.real < 0, k, 0)
    centre = h - rho * top
    first = np.where(k.real < reach, top - k, -reach)
    last = reach**2 / (np.sqrt(top * top + reach**2) - top)
    bend = [(side * reach * e - centre) / rho for side in (-1, 1)]
    bend = [np.select([y.real < first.real, y.real > last.real], [first, last], y) for y in bend]
    edges = np.array([first, *bend, last])

    nodes, weights = np.polynomial.legendre.leggauss(48)
    half = np.diff(edges, axis=0) / 2
    y = edges[:-1] + half * (1 + nodes[:, None, None])
    integrand = phi(0.0) * np.exp(top * y - y * y / 2) * e * mean_size((centre + rho * y) / e)
    return np.log((weights[:, None, None] * half * integrand).sum(axis=(0, 1))) - top * top / 2
