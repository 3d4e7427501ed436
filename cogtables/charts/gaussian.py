"""Normal noise: any signals, and a σ for each strip. docs/mathematics.md derives the chart."""

import math

import numpy as np

from ..arrays import Array
from ..integrals.quadrature import Index, integrate
from ..kernel.twin.gaussian import FAR
from ..noise import Gaussian, Noise
from .grid import Arrays, Axis, Domain, Grid, cell_centres

NORMAL = Gaussian()
EDGE = 1 - 1e-10  # the ends of a squashed axis are at infinity


def layout(
    estimators: tuple[str, ...], noise: Noise, domain: Domain
) -> tuple[Arrays, dict[str, Grid]]:
    (ratio,), (min_sum,) = domain["sigma_ratio"], domain["min_sum"]
    radius, squashed = Axis(0, FAR * math.sqrt(2), 0, 0, 24), Axis(-1, 1, 0, 0, 24)
    grids = {"wedge": Grid("wedge", "cdf", estimators, (radius, squashed), 2, 1e-6)}
    if "xg2" in estimators:
        axes = Axis.over(0, ratio, 8, scale=1), squashed, squashed
        grids["branch"] = Grid("branch", "logpdf", ("xg2",), axes, 3, 2e-5)
    return {"chart/domain": np.array([ratio, min_sum], float)}, grids


def solve(grid: Grid, noise: Noise, nodes: list[Array], tolerance: float) -> Array:
    if grid.part == "wedge":
        return _wedge(*nodes)
    lam, k_axis, m_axis = nodes
    return _flat_branch(lam, k_axis, m_axis, tolerance)


def _wedge(radius: Array, tangent: Array) -> Array:
    from scipy.special import owens_t

    angle = 2 * np.arctan(tangent)
    u = radius * np.cos(angle)
    return NORMAL.cdf(-u) / 2 - owens_t(u, np.tan(angle))


def _unsquash(lam: Array, k_axis: Array, m_axis: Array) -> tuple[Array, ...]:
    """ρ, e, k, κ, m and w at a point of the chart."""
    k_axis, m_axis = np.clip([k_axis, m_axis], -EDGE, EDGE)
    e, kappa = 1 / np.hypot(1, lam), (1 - k_axis) / (1 + k_axis)
    w = np.sqrt(1 - (lam * e * kappa) ** 2 / (1 + kappa**2))
    return lam * e, e, 1 / kappa - kappa, kappa, w * 2 * m_axis / (1 - m_axis**2), w


def _flat_branch(lam: Array, k_axis: Array, m_axis: Array, tolerance: float) -> Array:
    """G·exp(κ²/2)·(1 + κ)/√(m² + w²), from G = ∫ φ(q)·E|h − ρq + eZ| dq over q < k.

    With q = min(k, 0) − z/(1 + κ), the huge terms cancel on paper and not in floating point.
    """
    rho, e, k, kappa, m, w = _unsquash(lam, k_axis, m_axis)
    top, step = np.minimum(k, 0), 1 / (1 + kappa)
    lag = np.minimum(kappa, 1 / kappa)  # κ + min(k, 0)
    start, centre = (top - k) / step, m - rho * lag

    def integrand(owner: Index, z: Array) -> tuple[Array, list[Array]]:
        y = z * step[owner, None]
        mean = abs(centre[owner, None] + rho[owner, None] * y) / e[owner, None]
        size = mean * (1 - 2 * NORMAL.cdf(-mean)) + 2 * np.exp(NORMAL.logpdf(mean))
        log_f = np.log(size) + NORMAL.logpdf(y) + top[owner, None] * y
        return np.where(z > start[owner, None], log_f, -np.inf), []

    with np.errstate(divide="ignore", invalid="ignore"):
        bend = -centre / (rho * step), e / (rho * step)
    log = integrate(integrand, [bend], [np.maximum(start, -40.0)], tolerance).log
    return np.exp(log + (kappa - top) * lag / 2) * e / np.hypot(m, w)


def signals(arrays: Arrays, rng: np.random.Generator, n: int) -> Array:
    """Half are like real hits, from 2σ to 2000σ. The rest have any sign, and sizes up to 1e4σ."""
    ratio, _ = arrays["chart/domain"]
    hits = rng.dirichlet([0.5, 2, 0.5], n).T * 10 ** rng.uniform(0.3, 3.3, n)
    wild = rng.standard_normal((3, n)) * 10 ** (
        rng.uniform(-0.5, 3, n) + rng.uniform(-1, 1, (3, n))
    )
    spread = ratio ** rng.choice([0.0, 0.1, 0.7], n)
    sigmas = spread ** rng.uniform(-1, 1, (3, n))
    return np.vstack([np.where(rng.random(n) < 0.5, hits, wild), sigmas]) * 10 ** rng.uniform(
        -1, 1, n
    )


def centres(
    arrays: Arrays, estimator: str, quantity: str, rng: np.random.Generator, n: int
) -> Array:
    """Many hits share one point of the chart, so the other freedoms are drawn at random."""
    ratio, _ = arrays["chart/domain"]
    if (estimator, quantity) == ("xg2", "logpdf"):
        lam, k_axis, m_axis = cell_centres(arrays, "branch", rng, n)
        rho, _, k, kappa, m, _ = _unsquash(lam, k_axis, m_axis)
        t, h = rng.standard_normal(n), m - rho * kappa
    else:
        radius, tangent = cell_centres(arrays, "wedge", rng, n)
        t, k = radius * np.cos(2 * np.arctan(tangent)), radius * np.sin(2 * np.arctan(tangent))
        lam, h = rng.uniform(0, ratio, n), rng.uniform(5, 30, n) if estimator == "xg2" else k
    sine = rng.uniform(lam / ratio, 1)
    cosine, sigma1 = np.sqrt(1 - sine**2) * rng.choice([-1, 1], n), 2 ** rng.uniform(-1, 1, n)
    sigma3 = sigma1 * np.minimum(sine / lam, ratio)
    lam = sine * sigma1 / sigma3
    x = sine * sigma1 / (sine * sigma1 + cosine)
    a1, a2 = (h * sine - t * cosine) * sigma1, h * cosine + t * sine
    return np.array(
        [x, a1, a2, (lam * h - k * np.hypot(1, lam)) * sigma3, sigma1, np.ones(n), sigma3]
    )


def confine(arrays: Arrays, estimator: str, quantity: str, points: Array) -> Array:
    ratio, min_sum = arrays["chart/domain"]
    x, a1, a2, a3, sigma1, sigma2, sigma3 = points
    sigma3 = np.clip(sigma3, sigma1 / ratio, sigma1 * ratio)
    if (estimator, quantity) == ("xg2", "cdf"):
        for a, sigma in (a1, sigma1), (a3, sigma3):
            a2 = np.maximum(a2, min_sum * np.hypot(sigma, sigma2) - a + 1e-15 * abs(a))
    return np.array([x, a1, a2, a3, sigma1, sigma2, sigma3])
