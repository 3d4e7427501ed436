"""Student's t noise."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Array
from .law import number

# SciPy's t distribution function would take most of a build's time, and it underflows. So log F is
# a piecewise quintic in u = asinh z, good to 1e-11, and the power law itself beyond |u| = MAX_U.
MAX_U = 24.0
PIECES_PER_UNIT = 128


@dataclass(frozen=True)
class Student:
    """Student's t with `dof` degrees of freedom. σ is its scale, not its standard deviation."""

    dof: float
    peaks = ((0.0, 1.0),)

    def __post_init__(self) -> None:
        # The density of xg2r at x = 0 is a mean of |z|, which diverges as dof falls to 1.
        object.__setattr__(self, "dof", number("dof", self.dof, 2, 1e4))

    def logpdf(self, z: Array) -> Array:
        nu = self.dof
        peak = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(nu * math.pi)
        return peak - (nu + 1) / 2 * np.log1p(z * z * (1 / nu))

    def score(self, z: Array) -> Array:
        return -(self.dof + 1) * z / (self.dof + z * z)

    def cdf(self, z: Array) -> Array:
        return np.exp(self.logcdf(z))

    def logcdf(self, z: Array) -> Array:
        u = np.arcsinh(z)
        position = (np.clip(u, -MAX_U, MAX_U) + MAX_U) * PIECES_PER_UNIT
        piece = np.nan_to_num(position).astype(np.intp)
        offset = position - piece
        result = np.zeros_like(offset)
        for coefficients in _pieces(self):
            result *= offset
            result += coefficients.take(piece)
        return result + self.dof * np.minimum(u + MAX_U, 0.0)

    def rvs(self, rng: "np.random.Generator", size: int | tuple[int, ...]) -> Array:
        return rng.standard_t(self.dof, size)


@lru_cache(maxsize=16)
def _pieces(law: Student) -> Array:
    """Coefficients of log F, highest power first, with a column for each piece."""
    from scipy.special import hyp2f1, stdtr

    nu = law.dof
    offsets = (1 - np.cos(np.linspace(0, np.pi, 6))) / 2
    z = np.sinh(
        (np.arange(2 * MAX_U * PIECES_PER_UNIT + 1) + offsets[:, None]) / PIECES_PER_UNIT - MAX_U
    )
    cdf = stdtr(nu, z)
    tiny = cdf < 1e-200
    values = np.log(np.where(tiny, 1.0, cdf))
    # The incomplete beta function as a hypergeometric series (DLMF 8.17.8).
    series = hyp2f1((nu + 1) / 2, 1, nu / 2 + 1, nu / (nu + z[tiny] ** 2))
    values[tiny] = law.logpdf(z[tiny]) + np.log(-z[tiny] / nu * series)
    return np.linalg.solve(np.vander(offsets), values)
