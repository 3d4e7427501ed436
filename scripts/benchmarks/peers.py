"""Other ways to the log density of `xg2`. Each takes the rows x, a1, a2, a3, σ1, σ2, σ3.

The closed forms and the grids compute in the precision of those rows.
"""

import math
from collections.abc import Callable
from typing import Any

import interpn
import numba
import numpy as np
from scipy import integrate, special
from scipy.interpolate import RegularGridInterpolator

import cogtables
from cogtables.arrays import Array

Method = Callable[[Array], Array]
PHI0 = 1 / math.sqrt(2 * math.pi)


def closed_form_numpy(points: Array) -> Array:
    """G = hΦ(k) + ρφ(k), right for strong signals. Blocks keep temporaries in the cache."""
    out = np.empty(points.shape[1], points.dtype)
    for start in range(0, len(out), 4096):
        x, a1, a2, a3, s1, s2, s3 = points[:, start : start + 4096]
        a1, a2, a3 = a1 / s1, a2 / s2, a3 / s3
        both = _branch_numpy(x, a1, a2, a3, s1, s2, s3) + _branch_numpy(-x, a3, a2, a1, s3, s2, s1)
        np.log(both, out=out[start : start + 4096])
    return out


def _branch_numpy(
    x: Array, a1: Array, a2: Array, a3: Array, s1: Array, s2: Array, s3: Array
) -> Array:
    p, q = x * s2, (1 - x) * s1
    u = 1 / np.sqrt(p * p + q * q)
    t, h, lam = (p * a2 - q * a1) * u, (p * a1 + q * a2) * u, p * u * s1 / s3
    e = 1 / np.sqrt(1 + lam * lam)
    k = (lam * h - a3) * e
    g = h * special.ndtr(k) + PHI0 * lam * e * np.exp(-0.5 * k * k)
    return PHI0 * s1 * s2 * u * u * np.exp(-0.5 * t * t) * g


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def _branch_numba(
    x: float, a1: float, a2: float, a3: float, s1: float, s2: float, s3: float
) -> float:
    real = type(x)  # a bare constant would make doubles of floats
    one, half, phi0 = real(1), real(0.5), real(PHI0)
    p, q = x * s2, (one - x) * s1
    u = one / math.sqrt(p * p + q * q)
    t, h, lam = (p * a2 - q * a1) * u, (p * a1 + q * a2) * u, p * u * s1 / s3
    e = one / math.sqrt(one + lam * lam)
    k = (lam * h - a3) * e
    g = half * h * math.erfc(-k * math.sqrt(half)) + phi0 * lam * e * math.exp(-half * k * k)
    return phi0 * s1 * s2 * u * u * math.exp(-half * t * t) * g


@numba.njit(fastmath=True, error_model="numpy")
def closed_form_numba(points: Array) -> Array:
    out = np.empty(points.shape[1], points.dtype)
    for i in range(len(out)):
        x, s1, s2, s3 = points[0, i], points[4, i], points[5, i], points[6, i]
        a1, a2, a3 = points[1, i] / s1, points[2, i] / s2, points[3, i] / s3
        both = _branch_numba(x, a1, a2, a3, s1, s2, s3) + _branch_numba(-x, a3, a2, a1, s3, s2, s1)
        out[i] = math.log(both)
    return out


def uniform_grids(table: cogtables.Table, points: Array) -> tuple[dict[str, Method], int]:
    """Three interpolators on a 5-D grid that just covers the points, and the grid's bytes."""
    rows, counts = [1, 2, 3, 5, 0], [20, 20, 20, 6, 128]
    limits = zip(points[rows].astype(float), counts, strict=True)
    axes = [np.linspace(v.min(), v.max(), n, dtype=points.dtype) for v, n in limits]
    a1, a2, a3, sigma, x = np.meshgrid(*axes, indexing="ij", sparse=True)
    values = table.xg2.logpdf(x, a1, a2, a3, sigma)
    linear = RegularGridInterpolator(axes, values)

    def by_interpn(method: str) -> Method:
        options: Any = {"method": method, "grid_kind": "regular", "max_threads": 1}
        return lambda p: interpn.interpn([p[row] for row in rows], axes, values, **options)

    methods = {"5-D grid, SciPy linear": lambda p: linear(tuple(p[row] for row in rows))}
    methods |= {f"5-D grid, interpn {method}": by_interpn(method) for method in ("linear", "cubic")}
    return methods, values.nbytes


def fixed_quadrature(noise: cogtables.Noise) -> Method:
    """Vectorised Gauss–Hermite quadrature: 48 nodes on each branch's peak, and no error control."""
    z, weights = np.polynomial.hermite_e.hermegauss(48)
    weights = weights * np.exp(z * z / 2)
    law = noise.center

    def branch(x: Array, a1: Array, a2: Array, a3: Array, s1: Array, s2: Array, s3: Array) -> Array:
        variance = 1 / ((x / s1) ** 2 + ((1 - x) / s2) ** 2)
        s = (x * a1 / s1**2 + (1 - x) * a2 / s2**2) * variance + np.sqrt(variance) * z
        log_p = law.logpdf((x * s - a1) / s1) + law.logpdf(((1 - x) * s - a2) / s2)
        return (
            abs(s)
            * np.exp(log_p)
            * law.cdf((x * s - a3) / s3)
            * np.sqrt(variance)
            / (s1 * s2)
            @ weights
        )

    def logpdf(points: Array) -> Array:
        blocks = np.array_split(points[..., None], points.shape[1] // 200 + 1, axis=1)
        return np.log(
            np.hstack([branch(*p) + branch(-p[0], *p[[3, 2, 1, 6, 5, 4]]) for p in blocks])
        )

    return logpdf


def scipy_quad(points: Array) -> Array:
    """`scipy.integrate.quad` over the sum of the readings, told where the peak is."""

    def branch(x: float, a1: float, a2: float, a3: float, s1: float, s2: float, s3: float) -> float:
        def f(s: float) -> float:
            exponent = ((x * s - a1) / s1) ** 2 + (((1 - x) * s - a2) / s2) ** 2
            return abs(s) * math.exp(-exponent / 2) * math.erfc((a3 - x * s) / s3 * math.sqrt(0.5))

        variance = 1 / ((x / s1) ** 2 + ((1 - x) / s2) ** 2)
        peak, reach = (x * a1 / s1**2 + (1 - x) * a2 / s2**2) * variance, 12 * math.sqrt(variance)
        return integrate.quad(f, peak - reach, peak + reach, points=[peak])[0] / (
            4 * math.pi * s1 * s2
        )

    rows = points.T.tolist()
    return np.log([branch(*p) + branch(-p[0], *p[3:0:-1], *p[:3:-1]) for p in rows])


@numba.njit(fastmath=True)
def stream(points: Array, out: Array) -> Array:
    """Read seven columns and write one: the least that any method must do."""
    x, a1, a2, a3, s1, s2, s3 = points
    for i in range(len(out)):
        out[i] = x[i] + a1[i] + a2[i] + a3[i] + s1[i] + s2[i] + s3[i]
    return out
