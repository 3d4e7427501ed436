"""What a build would take, from its coarsest grids and a timed sample of its rows."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from ..charts import CHARTS
from ..charts.grid import Grid
from ..errors import require
from ..files.output import PathLike
from ..integrals.direct import seconds_per_point
from ..table.content import Bound, Content
from .build import first_layout
from .recipe import Recipe, read_recipe
from .refine import as_forecast
from .splines import integration_tolerance, size_in_bytes, tabulate
from .verify import POINTS, XG3_SHARE

SAMPLE_SECONDS = 0.3  # for each grid
OPTIMISM = 2.5  # of a coarse grid's forecast, as the example recipes show it
ALL_ROUNDS = 2.0  # the work of all rounds of refinement, over that of the last


@dataclass(frozen=True)
class Estimate:
    nodes: int
    cpu_seconds: float
    size_bytes: int


def _here(label: str, function: Callable, tasks: list[tuple]) -> Iterator[tuple[int, Any]]:
    return enumerate(function(*task) for task in tasks)


def estimate(recipe: PathLike | Recipe) -> Estimate:
    """The nodes and size of the table, and the CPU time to build it on machines like this one."""
    recipe = recipe if isinstance(recipe, Recipe) else read_recipe(recipe)
    arrays, grids = first_layout(recipe)
    with require("threadpoolctl", "produce").threadpool_limits(1):
        if recipe.chart != "plain":
            arrays |= tabulate(recipe, grids, _here, "")
            content = Content(recipe.chart, recipe.noise, arrays)
            logpdf, cdf, floor, tail = astuple(recipe.tolerance)
            tighter = Bound(logpdf / OPTIMISM, cdf / OPTIMISM, floor, tail / OPTIMISM)
            grids |= as_forecast(content, grids, tighter, limit=math.inf)
        seconds = sum(_seconds(recipe, grid) for grid in grids.values())
    seconds *= 1 if recipe.chart == "plain" else ALL_ROUNDS
    for estimator in recipe.estimators:
        each = sum(seconds_per_point(recipe.noise, estimator, q) for q in ("logpdf", "cdf"))
        seconds += each * POINTS / (XG3_SHARE / 2 if estimator == "xg3" else 1)
    nodes = sum(math.prod(grid.shape) for grid in grids.values())
    return Estimate(nodes, seconds, sum(map(size_in_bytes, grids.values())))


def _seconds(recipe: Recipe, grid: Grid) -> float:
    """The time for the whole grid, from that for random rows."""
    rows = math.ceil(min(SAMPLE_SECONDS / (grid.seconds * math.prod(grid.shape)), 1) * grid.rows)
    rng = np.random.default_rng(0)
    nodes = [rng.choice(axis.nodes, rows) for axis in grid.axes[: grid.leading]]
    tolerance = integration_tolerance(getattr(recipe.tolerance, grid.quantity))
    start = time.process_time()
    CHARTS[recipe.chart].solve(grid, recipe.noise, nodes, tolerance)
    return (time.process_time() - start) * grid.rows / rows
