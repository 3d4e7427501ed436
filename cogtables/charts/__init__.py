"""Charts: the coordinates in which a table holds its splines, as recipes and the builder see them.

To add one, write a module like `Chart` and list it in `CHARTS`. Its lookups are in `kernel`.
"""

from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..arrays import Array
from ..estimators import ESTIMATORS
from ..noise import Noise
from . import gaussian, general, mixture, plain
from .grid import Arrays, Domain, Grid

if TYPE_CHECKING:
    from ..files.toml import Section


class Chart(Protocol):
    """A module with these names. Points are arrays with the rows `arrays.COLUMNS`."""

    FORMAT_VERSION: int  # the first in which a file can have this chart
    DOMAIN: tuple[str, ...]  # the rows of the array chart/domain, and the keys of the recipe's
    UNITS: str  # what a message adds to the domain
    TOLERANCE: dict[str, float]  # the defaults of a recipe's [tolerance]
    NEEDS: str  # the noise that it serves, in words

    def serves(self, noise: Noise) -> bool:
        """Whether it can hold this noise."""

    def read_domain(self, recipe: "Section") -> Domain:
        """The limits, ranges or nodes that a recipe asks for."""

    def layout(
        self, estimators: tuple[str, ...], noise: Noise, domain: Domain
    ) -> tuple[Arrays, dict[str, Grid]]:
        """The arrays that need no integration, and the first grid of each spline."""

    def solve(self, grid: Grid, noise: Noise, nodes: list[Array], tolerance: float) -> Array:
        """The values in the rows that have these leading coordinates."""

    def signals(self, arrays: Arrays, rng: "np.random.Generator", n: int) -> Array:
        """Random points without their row of x, in the domain or just past its edges."""

    def centres(
        self, arrays: Arrays, estimator: str, quantity: str, rng: "np.random.Generator", n: int
    ) -> Array:
        """Points in the middle of random cells."""

    def confine(self, arrays: Arrays, estimator: str, quantity: str, points: Array) -> Array:
        """The points, with those outside the domain moved to its edge."""


CHARTS: dict[str, Chart] = {
    "gaussian": gaussian,
    "mixture": mixture,
    "general": general,
    "plain": plain,
}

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
    rng: "np.random.Generator",
    n: int,
    estimator: str = "",
    quantity: str = "logpdf",
) -> Array:
    """Points all over a table's domain: simulated hits, tails, edges and the centres of cells."""
    chart, arrays = CHARTS[content.chart], content.arrays
    estimator = estimator or next(name for name in ESTIMATORS if f"bounds/{name}" in arrays)
    hits = np.vstack([np.zeros(n), chart.signals(arrays, rng, n)])
    # Nearly equal neighbours are rare among random signals, and xg2 is at its roughest there.
    nearly_equal = rng.random(n) < 0.2
    hits[3] = np.where(nearly_equal, hits[1] + 4 * hits[6] * rng.standard_normal(n), hits[3])
    hits = chart.confine(arrays, estimator, quantity, hits)

    # Most x are simulated, half of them with more noise so as to reach the tails.
    noise = np.array([law.rvs(rng, n) for law in content.noise.laws]) * rng.choice([1, 1, 2, 4], n)
    simulated = ESTIMATORS[estimator](*(hits[1:4] + hits[4:] * noise))
    special = rng.choice(SPECIAL_X, n) * rng.choice([-1, 1], n)
    kind = rng.random(n)
    anywhere = rng.standard_cauchy(n) / 2
    hits[0] = np.select([kind < 0.7, kind < 0.9], [simulated, anywhere], special)
    hits[:, ::4] = chart.centres(arrays, estimator, quantity, rng, len(hits[0, ::4]))
    return chart.confine(arrays, estimator, quantity, hits)


def nearby(points: Array, rng: "np.random.Generator", reach: float = 2.0) -> Array:
    """Random steps along some of the axes, of up to about `reach` times σ or the peak's width."""
    x, signals, sigmas = np.clip(points[0], -1e100, 1e100), points[1:4], points[4:]
    size = reach * 10 ** rng.uniform(-2.3, 0, len(x))  # down to a small part of a fine cell
    shape = 8, len(x)  # the seven rows, and a common factor of the signals
    step = rng.standard_normal(shape) * (rng.random(shape) < 0.5) * size
    peak_width = np.hypot(1, x) / np.hypot(2, signals.sum(axis=0) / sigmas[1])
    factors = np.exp(step[4:] / 8)  # a step of 1 changes a σ, or all signals, by an eighth
    signals = (signals + sigmas * step[1:4]) * factors[3]
    return np.vstack([x + peak_width * step[0], signals, sigmas * factors[:3]])
