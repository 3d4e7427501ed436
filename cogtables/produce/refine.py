"""Choose node counts from the forecast error along each axis."""

from dataclasses import replace

import numpy as np

from ..charts import sample
from ..charts.grid import Grid
from ..table.content import Bound, Content
from ..table.table import Table
from .measure import disturbed, forecast, look_up

PROBES = 40_000
MARGIN = 0.75  # aiming below the goal costs 7% more nodes an axis, and often saves a round
MAX_GROWTH = 2.2  # a coarse grid's forecast is not to be trusted further


def loads(content: Content, name: str, grid: Grid, tolerance: Bound) -> tuple[list[float], float]:
    """The worst forecast error along each axis, and along all together, over the tolerance."""
    table, rng, quantity = Table(content), np.random.default_rng(0), grid.quantity
    count = PROBES // len(grid.estimators)
    probes = {e: sample(content, rng, count, e, quantity) for e in grid.estimators}
    found = np.hstack([look_up(table, e, quantity, points) for e, points in probes.items()])
    rows = []
    for axis in range(len(grid.axes)):
        other = disturbed(content, {name: [axis]})
        shaken = np.hstack([look_up(other, e, quantity, points) for e, points in probes.items()])
        del other  # it holds a copy of the spline
        likely = forecast(quantity, found, shaken, tolerance.floor)
        rows.append(sum(error / getattr(tolerance, bound) for bound, error in likely.items()))
    # Where a disturbance is so large that the lookup gives up, much finer is all that is known.
    load = np.nan_to_num(rows, posinf=1e6)
    return load.max(axis=1).tolist(), float(load.sum(axis=0).max())


def refined(
    grid: Grid, along: list[float], total: float, goal: float, limit: float = MAX_GROWTH
) -> Grid:
    """A grid that should reach the goal. The error falls as the fourth power of the spacing, and
    the fewest nodes result when all axes contribute alike."""
    each = MARGIN * goal / total * sum(along) / len(along)
    growth = np.clip((np.array(along) / each) ** 0.25, 1, limit)
    counts = np.ceil((np.array(grid.shape) - 1) * growth).astype(int) + 1
    axes = (replace(axis, count=n) for axis, n in zip(grid.axes, counts.tolist(), strict=True))  # type: ignore[call-arg]
    return replace(grid, axes=tuple(axes))
