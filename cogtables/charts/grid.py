"""The nodes of one spline, as the builder sees them."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

Domain = dict[str, tuple[float, ...]]
Arrays = dict[str, np.ndarray]

MAX_AXIS_NODES = 4000  # an axis is solved as a dense matrix


@dataclass(frozen=True)
class Axis:
    """Even nodes from `lower` to `upper` in asinh((v − centre)/scale), or in v if scale is 0."""

    lower: float
    upper: float
    centre: float
    scale: float
    count: int

    @classmethod
    def over(
        cls, low: float, high: float, count: int, scale: float, centre: float = 0, margin: float = 0
    ) -> "Axis":
        """The compressed axis from v = low to v = high, and `margin` further in its coordinate."""
        lower, upper = (math.asinh((v - centre) / scale) for v in (low, high))
        return cls(lower - margin, upper + margin, centre, scale, count)

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.count + 2

    @property
    def nodes(self) -> Array:
        return self.at(np.arange(self.count, dtype=float))

    def at(self, position: np.ndarray) -> Array:
        """The value v at a position counted in nodes."""
        u = self.lower + (self.upper - self.lower) * position / (self.count - 1)
        return self.centre + self.scale * np.sinh(u) if self.scale else u

    def collocation(self) -> Array:
        """The equations for the coefficients: one for each node, then one for each end.

        A vanishing fifth difference keeps the end cells about as good as the others. The usual
        not-a-knot end, which is the fourth, would make them ten times worse.
        """
        unit = np.eye(self.size)
        at_nodes = (unit[:-2] + 4 * unit[1:-1] + unit[2:]) / 6
        return np.vstack([at_nodes, np.diff(unit[:6], 5, axis=0), np.diff(unit[-6:], 5, axis=0)])


@dataclass(frozen=True)
class Listed:
    """An axis whose nodes the user listed. Its spline is cubic, or as near as the nodes allow."""

    values: tuple[float, ...]

    @property
    def count(self) -> int:
        return len(self.values)

    size = count

    @property
    def nodes(self) -> Array:
        return np.array(self.values)

    @property
    def knots(self) -> Array:
        order = min(4, self.count)
        return np.r_[[self.values[0]] * order, self.values[2:-2], [self.values[-1]] * order]

    def collocation(self) -> Array:
        from scipy.interpolate import BSpline

        if self.count == 1:
            return np.ones((1, 1))
        return BSpline.design_matrix(self.nodes, self.knots, min(3, self.count - 1)).toarray()


@dataclass(frozen=True)
class Grid:
    """The nodes on which a chart's `solve` computes one `part` of a quantity, "logpdf" or "cdf".

    It is asked for rows: one row is a node of the first `leading` axes, with all nodes of the rest.
    `seconds` is a rough cost per node. It is a constant, so that tasks are the same everywhere.
    """

    part: str
    quantity: str
    estimators: tuple[str, ...]
    axes: tuple[Axis | Listed, ...]
    leading: int
    seconds: float

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.count for axis in self.axes)

    @property
    def refinable(self) -> bool:
        return isinstance(self.axes[0], Axis)

    @property
    def rows(self) -> int:
        return math.prod(self.shape[: self.leading])

    def nodes_of(self, start: int, stop: int) -> list[Array]:
        """The leading coordinates of these rows."""
        indices = np.unravel_index(np.arange(start, stop), self.shape[: self.leading])
        return [axis.nodes[index] for axis, index in zip(self.axes, indices, strict=False)]


def cell_centres(arrays: Arrays, name: str, rng: "np.random.Generator", n: int) -> list[Array]:
    """The coordinates of the centres of random cells of a stored spline, where it is worst."""
    stored = zip(arrays[f"axes/{name}"].tolist(), arrays[f"splines/{name}"].shape, strict=True)
    axes = [Axis(lower, upper, centre, scale, n - 2) for (lower, upper, centre, scale), n in stored]
    return [axis.at(rng.integers(axis.count - 1, size=n) + 0.5) for axis in axes]
