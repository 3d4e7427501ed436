"""A table's log density, made whole and smooth enough for a minimiser.

Trial tracks leave any table's domain, and integrating there would take a thousand times as long.
So the shipped Gaussian table stands in, at the width of the table's own noise law. The two are
blended over the last σ inside the domain, which keeps the density and its gradient continuous.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from ..arrays import Array
from ..errors import InputError, InputTypeError, suggest
from ..files.output import PathLike
from ..noise import Law
from ..table.search import shipped
from ..table.table import Table, load

ESTIMATORS = ("xg2", "xg3")


class Density:
    """One estimator of one table. Signals and σ come as flat rows: right, centre, left."""

    def __init__(self, table: Table | PathLike, estimator: str) -> None:
        if not isinstance(table, Table):
            if hasattr(table, "xg2"):
                raise InputTypeError("a fit needs a table: direct integration is too slow for it")
            table = load(table)
        if estimator not in ESTIMATORS:
            raise InputError(f"cannot fit with {estimator!r}: {suggest(estimator, ESTIMATORS)}")
        if estimator not in table.estimators:
            held = ", ".join(table.estimators)
            raise InputError(f"the table {table.name} has no {estimator}: it holds only {held}")
        self.table, self.estimator = table.with_outside("nan"), estimator
        self.gaussian = self.table if table.chart == "gaussian" else _stand_in().with_outside("nan")
        self.widths = np.array([[_width(law)] for law in table.noise.laws])

    def noise(self, sigmas: Array) -> Array:
        """The σ that the table is asked with, then the three that the Gaussian table is."""
        common = np.hypot(np.hypot(*sigmas[:2]), sigmas[2]) / np.sqrt(3)
        normal = sigmas.copy() if self.table is self.gaussian else common * self.widths
        if self.estimator == "xg2":
            # A neighbour that is too quiet for the table is taken as noisier, never the reverse.
            quietest = normal[::2].max(0) / self.gaussian.domain["sigma_ratio"]
            normal[::2] = np.where(normal[::2] < quietest, quietest * (1 + 1e-12), normal[::2])
        return np.vstack([common, normal])

    def __call__(self, x: Array, a: Array, noise: Array, slopes: Any) -> tuple[Array, Any]:
        """The log density and, given the `slopes` of the signals, its derivative along them."""
        if self.table is self.gaussian:
            return self._normal(x, a, noise, slopes)
        value, slope = self._look_up(self.table, x, a.clip(0), noise[0], slopes)
        depth, inward = self._depth(x, a, noise[0])
        edge = np.flatnonzero(depth.min(0) < 1)
        x, a, noise, depth = (each.take(edge, -1) for each in (x, a, noise, depth))
        slopes = None if slopes is None else slopes.take(edge, 1)
        normal, normal_slope = self._normal(x, a, noise, slopes)
        weight = (depth**2 * (3 - 2 * depth)).prod(0)
        # Where it has no weight, the table may have given NaN.
        excess = np.where(weight > 0, value[edge] - normal, 0)
        value[edge] = normal + weight * excess
        if slopes is not None:
            growth = 6 * (1 - depth) / (depth.clip(1e-100) * (3 - 2 * depth)) * inward[:, edge]
            own = slope[edge] + (growth * slopes).sum(0) * excess
            slope[edge] = normal_slope + np.where(weight > 0, weight * (own - normal_slope), 0)
        return value, slope

    def outside(self, x: Array, a: Array, sigmas: Array) -> Any:
        """Where the density is not purely the table's own."""
        noise = self.noise(sigmas)
        if self.table is self.gaussian:
            return (noise[1:] > sigmas).any(0)
        return self._depth(x, a, noise[0])[0].min(0) < 1

    def _depth(self, x: Array, a: Array, sigma: Array) -> tuple[Array, Array]:
        """How far each signal is through the blend, from 0 to 1, and the derivative of that."""
        domain = self.table.domain
        unit = 1.0 if "sigma" in domain else sigma
        covered = _within(x, *domain["x"]) & _within(sigma, *domain.get("sigma", (0, np.inf)))
        depth, inward = np.empty_like(a), np.empty_like(a)
        for strip, name in enumerate(("a1", "a2", "a3")):
            low, high = domain[name]
            rate = covered / np.minimum(sigma, unit * (high - low) / 4)
            # No signal is negative, so an edge at or below zero is never crossed.
            above, below = a[strip] - (unit * low if low > 0 else -np.inf), unit * high - a[strip]
            depth[strip] = np.minimum(above, below) * rate
            inward[strip] = np.copysign(rate, below - above)
        return depth.clip(0, 1, out=depth), inward

    def _normal(self, x: Array, a: Array, noise: Array, slopes: Any) -> tuple[Array, Any]:
        _, right, center, left = noise
        return self._look_up(self.gaussian, x, a, center, slopes, sigma1=right, sigma3=left)

    def _look_up(
        self, table: Table, x: Array, a: Array, sigma: Array, slopes: Any, **sides: Array
    ) -> tuple[Array, Any]:
        distribution = getattr(table, self.estimator)
        if slopes is None:
            return distribution.logpdf(x, *a, sigma, **sides), None
        value, gradient = distribution.logpdf_grad(x, *a, sigma, **sides)
        return value, (gradient[1:] * slopes).sum(0)


@cache
def _stand_in() -> Table:
    """The shipped table, by its path, since a table of the same name may shadow it."""
    return load(shipped().tables["gaussian"])


def _within(value: Array, low: float, high: float) -> Any:
    return (low <= value) & (value <= high)


def _width(law: Law) -> float:
    """Half the law's central 68% interval: 1 for normal noise."""

    def quantile(level: float) -> float:
        return brentq(lambda z: law.cdf(np.array([z]))[0] - level, -1e4, 1e4)

    return (quantile(ndtr(1)) - quantile(ndtr(-1))) / 2
