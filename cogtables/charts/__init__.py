"""Charts, as the builder and the verifier see them. Their lookups are in `kernel`."""

from typing import Protocol

import numpy as np

from ..estimators import ESTIMATORS, Array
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
    hits = chart.confine(
        arrays, estimator, quantity, np.vstack([np.zeros(n), chart.signals(arrays, rng, n)])
    )
    noise = np.array([law.rvs(rng, n) for law in content.noise.laws]) * rng.choice([1, 1, 2, 4], n)
    simulated = ESTIMATORS[estimator](*(hits[1:4] + hits[4:] * noise))
    special = rng.choice(SPECIAL_X, n) * rng.choice([-1, 1], n)
    kind = rng.random(n)
    hits[0] = np.select([kind < 0.7, kind < 0.9], [simulated, rng.standard_cauchy(n) / 2], special)
    hits[:, ::4] = chart.centres(arrays, estimator, quantity, rng, len(hits[0, ::4]))
    return chart.confine(arrays, estimator, quantity, hits)
