"""Charts, as the builder and the verifier see them. Their lookups are in `kernel`."""

from typing import Protocol

import numpy as np

from ..arrays import Array
from ..estimators import ESTIMATORS
from ..noise import Noise
from . import gaussian, general, plain
from .grid import Arrays, Domain, Grid


class Chart(Protocol):
    """A module with these functions. Points are arrays with the rows `estimators.COLUMNS`."""

    def layout(
        self, estimators: tuple[str, ...], noise: Noise, domain: Domain
    ) -> tuple[Arrays, dict[str, Grid]]:
        """The arrays that need no integration, and the first grid of each spline."""

    def solve(self, grid: Grid, noise: Noise, nodes: list[Array], tolerance: float) -> Array:
        """The values in the rows that have these leading coordinates."""

    def signals(self, arrays: Arrays, rng: np.random.Generator, n: int) -> Array:
        """Random points without their row of x, in the domain or just past its edges."""

    def centres(
        self, arrays: Arrays, estimator: str, quantity: str, rng: np.random.Generator, n: int
    ) -> Array:
        """Points in the middle of random cells."""

    def confine(self, arrays: Arrays, estimator: str, quantity: str, points: Array) -> Array:
        """The points, with those outside the domain moved to its edge."""


CHARTS: dict[str, Chart] = {"gaussian": gaussian, "general": general, "plain": plain}

SPECIAL_X = [0.0, 1e-300, 0.5, 1.0, 1e300]


class Tabulated(Protocol):
    """As much of a table's content as is needed here."""

    @property
    def chart(self) -> str: ...
    @property
    def noise(self) -> Noise: ...
    @property
    def arrays(self) -> Arrays: ...


def sample(
    content: Tabulated,
    rng: np.random.Generator,
    n: int,
    estimator: str = "",
    quantity: str = "logpdf",
) -> Array:
    """Points all over a table's domain: simulated hits, tails, edges and the centres of cells."""
    chart, arrays = CHARTS[content.chart], content.arrays
    estimator = estimator or next(name for name in ESTIMATORS if f"bounds/{name}" in arrays)
    hits = np.vstack([np.zeros(n), chart.signals(arrays, rng, n)])
    # Neighbours in a close race are rare among random signals, and xg2 is at its roughest there.
    hits[3] = np.where(rng.random(n) < 0.2, hits[1] + 4 * hits[6] * rng.standard_normal(n), hits[3])
    hits = chart.confine(arrays, estimator, quantity, hits)
    noise = np.array([law.rvs(rng, n) for law in content.noise.laws]) * rng.choice([1, 1, 2, 4], n)
    simulated = ESTIMATORS[estimator](*(hits[1:4] + hits[4:] * noise))
    special = rng.choice(SPECIAL_X, n) * rng.choice([-1, 1], n)
    kind = rng.random(n)
    hits[0] = np.select([kind < 0.7, kind < 0.9], [simulated, rng.standard_cauchy(n) / 2], special)
    hits[:, ::4] = chart.centres(arrays, estimator, quantity, rng, len(hits[0, ::4]))
    return chart.confine(arrays, estimator, quantity, hits)


def nearby(points: Array, rng: np.random.Generator, reach: float = 2.0) -> Array:
    """Random steps along some of the axes, of up to about `reach` times σ or the peak's width."""
    x, signals, sigmas = np.clip(points[0], -1e100, 1e100), points[1:4], points[4:]
    shape, size = (8, len(x)), reach * 10 ** rng.uniform(-2.3, 0, len(x))
    step = rng.standard_normal(shape) * (rng.random(shape) < 0.5) * size
    width = np.hypot(1, x) / np.hypot(2, signals.sum(axis=0) / sigmas[1])
    signals = (signals + sigmas * step[1:4]) * np.exp(step[7] / 8)
    return np.vstack([x + width * step[0], signals, sigmas * np.exp(step[4:7] / 8)])
