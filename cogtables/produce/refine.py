"""Choose node counts from the forecast error along each axis."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..charts import CHARTS, nearby, sample
from ..charts.grid import Grid
from ..table.content import Bound, Content
from ..table.table import Table, look_up
from .accuracy import disturbed, forecast
from .verify import Finding

GOAL = 0.35  # for the forecast over the tolerance: the safety factor takes half, and it runs low
MARGIN = 0.6  # aiming lower still costs 14% more nodes an axis, and often saves a round
MAX_GROWTH = 2.2  # a coarse grid's forecast is not to be trusted further
PROBES = 40_000


@dataclass(frozen=True)
class Load:
    """The worst forecast error over the tolerance: along each axis, and along all together."""

    along: list[float]
    total: float


def as_forecast(
    content: Content, grids: dict[str, Grid], tolerance: Bound, limit: float = MAX_GROWTH
) -> dict[str, Grid]:
    """Finer grids for those of the splines whose forecast misses the goal."""
    finer = {}
    for name, grid in grids.items():
        if grid.refinable:
            rng, count = np.random.default_rng(0), PROBES // len(grid.estimators)
            probes = {e: sample(content, rng, count, e, grid.quantity) for e in grid.estimators}
            if (load := _load(content, name, grid, tolerance, probes)).total > GOAL:
                finer[name] = refined(grid, load, load.total / GOAL, limit)
    return finer


def load_near(content: Content, name: str, grid: Grid, tolerance: Bound, finding: Finding) -> Load:
    """The load around a point that failed verification, under the bound that it failed."""
    start = np.tile(list(finding.point.values()), (256, 1)).T
    around = nearby(start, np.random.default_rng(0), reach=0.3)
    probes = CHARTS[content.chart].confine(content.arrays, finding.estimator, grid.quantity, around)
    only = replace(
        Bound(math.inf, math.inf, tolerance.floor, math.inf), **{finding.quantity: finding.bound}
    )
    return _load(content, name, grid, only, {finding.estimator: probes})


def _load(
    content: Content, name: str, grid: Grid, tolerance: Bound, probes: dict[str, Array]
) -> Load:
    def values(table: Table) -> Array:
        return np.hstack([look_up(table, e, grid.quantity, points) for e, points in probes.items()])

    found, rows = values(Table(content)), []
    for axis in range(len(grid.axes)):
        likely = forecast(
            grid.quantity, found, values(disturbed(content, [name], axis)), tolerance.floor
        )
        rows.append(sum(error / getattr(tolerance, bound) for bound, error in likely.items()))
    return Load(np.max(rows, axis=1).tolist(), float(np.sum(rows, axis=0).max()))


def refined(grid: Grid, load: Load, gain: float, limit: float = MAX_GROWTH) -> Grid:
    """A grid whose error should be `gain` times smaller.

    The error falls as the fourth power of the spacing, and the fewest nodes result when the axes
    that matter contribute alike.
    """
    typical = np.average(load.along, weights=load.along)
    growth = (np.array(load.along) / typical * gain / MARGIN) ** 0.25
    counts = np.ceil((np.array(grid.shape) - 1) * np.clip(growth, 1, limit)).astype(int) + 1
    return with_counts(grid, counts)


def with_counts(grid: Grid, counts: np.ndarray) -> Grid:
    axes: Any = grid.axes  # listed nodes are never refined
    return replace(
        grid, axes=tuple(replace(a, count=int(n)) for a, n in zip(axes, counts, strict=True))
    )
