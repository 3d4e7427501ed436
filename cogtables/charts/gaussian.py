"""Normal noise: any signals, and a σ for each strip. docs/mathematics.md derives the chart."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..noise import Gaussian, Noise
from .grid import Arrays, Axis, Domain, Grid, cell_centres

if TYPE_CHECKING:
    from ..files.toml import Section

FORMAT_VERSION = 1
DOMAIN: tuple[str, ...] = ("sigma_ratio", "min_sum")
UNITS = ""
TOLERANCE = {"floor": 0.0}
NEEDS = "Gaussian noise"

DEFAULTS = {"sigma_ratio": 3.0, "min_sum": 5.5}
RANGES = {"sigma_ratio": (1.1, 30.0), "min_sum": (3.0, 8.0)}

NORMAL = Gaussian()
FAR = 6.5  # the normal tail beyond this is 4e-11, so the wedges end there
EDGE = 1 - 1e-10  # the ends of a squashed axis are at infinity


def serves(noise: Noise) -> bool:
    return all(isinstance(law, Gaussian) for law in noise.laws)


def read_domain(recipe: "Section") -> Domain:
    return read_limits(recipe, DEFAULTS)


def read_limits(recipe: "Section", defaults: dict[str, float]) -> Domain:
    section = recipe.section("domain").only(DOMAIN)
    values = defaults | section.values
    return {key: (section.number(key, values[key], *RANGES[key]),) for key in DOMAIN}


def layout(
    estimators: tuple[str, ...], noise: Noise, domain: Domain
) -> tuple[Arrays, dict[str, Grid]]:
    (ratio,), (min_sum,) = domain["sigma_ratio"], domain["min_sum"]
    return {"chart/domain": np.array([ratio, min_sum], float)}, grids(estimators, ratio)


def grids(estimators: tuple[str, ...], largest_lambda: float) -> dict[str, Grid]:
    """The first grids, which are just fine enough to forecast their own error."""
    radius, squashed = Axis(0, FAR * math.sqrt(2), 0, 0, 24), Axis(-1, 1, 0, 0, 24)
    first = {"wedge": Grid("wedge", "cdf", estimators, (radius, squashed), leading=2, seconds=1e-6)}
    if "xg2" in estimators:
        axes = Axis.over(0, largest_lambda, 8, scale=1), squashed, squashed
        first["branch"] = Grid("branch", "logpdf", ("xg2",), axes, leading=3, seconds=2e-5)
    return first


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
    from ..integrals.quadrature import Index, integrate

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
    end = np.maximum(start, -40.0)  # φ underflows further out
    log = integrate(integrand, [bend], [end], tolerance).log
    return np.exp(log + (kappa - top) * lag / 2) * e / np.hypot(m, w)


def signals(arrays: Arrays, rng: "np.random.Generator", n: int) -> Array:
    ratio, _ = arrays["chart/domain"]
    return random_signals(ratio, rng, n)


def random_signals(ratio: float, rng: "np.random.Generator", n: int) -> Array:
    """Half are like real hits, from 2σ to 2000σ. The rest have any sign, and sizes up to 1e4σ."""
    shares = rng.dirichlet([0.5, 2, 0.5], n).T
    hits = shares * 10 ** rng.uniform(0.3, 3.3, n)
    wild = rng.standard_normal((3, n))
    wild *= 10 ** (rng.uniform(-0.5, 3, n) + rng.uniform(-1, 1, (3, n)))
    # The strips' σ are equal, a little apart, or so far apart that some exceed the ratio.
    spread = ratio ** rng.choice([0.0, 0.1, 0.7], n)
    sigmas = spread ** rng.uniform(-1, 1, (3, n))
    chosen = np.where(rng.random(n) < 0.5, hits, wild)
    unit = 10 ** rng.uniform(-1, 1, n)
    return np.vstack([chosen, sigmas]) * unit


def centres(
    arrays: Arrays, estimator: str, quantity: str, rng: "np.random.Generator", n: int
) -> Array:
    ratio, _ = arrays["chart/domain"]
    return hits_in_cells(arrays, ratio, estimator, quantity, rng, n)


def hits_in_cells(
    arrays: Arrays, ratio: float, estimator: str, quantity: str, rng: "np.random.Generator", n: int
) -> Array:
    """Many hits share one point of the chart, so the other freedoms are drawn at random."""
    if (estimator, quantity) == ("xg2", "logpdf"):
        lam, k_axis, m_axis = cell_centres(arrays, "branch", rng, n)
        rho, _, k, kappa, m, _ = _unsquash(lam, k_axis, m_axis)
        t, h = rng.standard_normal(n), m - rho * kappa
    else:
        radius, tangent = cell_centres(arrays, "wedge", rng, n)
        angle = 2 * np.arctan(tangent)
        t, k = radius * np.cos(angle), radius * np.sin(angle)
        lam = rng.uniform(0, ratio, n)
        h = rng.uniform(5, 30, n) if estimator == "xg2" else k  # xg2 needs a positive sum

    # λ = (σ1/σ3)·sin θ, with σ1/σ3 at most the ratio.
    sine = rng.uniform(lam / ratio, 1)
    cosine = np.sqrt(1 - sine**2) * rng.choice([-1, 1], n)
    sigma1 = 2 ** rng.uniform(-1, 1, n)
    sigma3 = sigma1 * np.minimum(sine / lam, ratio)
    lam = sine * sigma1 / sigma3

    x = sine * sigma1 / (sine * sigma1 + cosine)
    a1 = (h * sine - t * cosine) * sigma1
    a2 = h * cosine + t * sine
    a3 = (lam * h - k * np.hypot(1, lam)) * sigma3
    return np.array([x, a1, a2, a3, sigma1, np.ones(n), sigma3])


def confine(arrays: Arrays, estimator: str, quantity: str, points: Array) -> Array:
    ratio, min_sum = arrays["chart/domain"]
    x, a1, a2, a3, sigma1, sigma2, sigma3 = points
    sigma3 = np.clip(sigma3, sigma1 / ratio, sigma1 * ratio)
    if (estimator, quantity) == ("xg2", "cdf"):
        for a, sigma in (a1, sigma1), (a3, sigma3):
            rounding = 1e-15 * abs(a)
            a2 = np.maximum(a2, min_sum * np.hypot(sigma, sigma2) - a + rounding)
    return np.array([x, a1, a2, a3, sigma1, sigma2, sigma3])
