"""What a build would take, from its coarsest grids and timed samples of its integrals."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..charts import CHARTS, sample
from ..charts.grid import Grid
from ..errors import require
from ..files.output import PathLike
from ..integrals import direct
from ..table.content import Bound, Content
from .build import first_layout
from .recipe import Recipe, read_recipe
from .refine import as_forecast
from .splines import integration_tolerance, size_in_bytes, tabulate
from .verify import POINTS, XG3_SHARE

ACCURACY = 2.0  # the factor by which an estimate may be off, either way
SAMPLE_SECONDS = 0.3  # for each timing
# The rest are what builds of the example recipes and those of `init` show.
# By a grid's number of axes: how many times its true error exceeds the coarsest grid's forecast.
# With more axes, there are more narrow ridges that pass between its nodes.
OPTIMISM = {2: 1.7, 3: 1.7, 4: 3.5}
# Likewise: the work of all rounds of refinement, over that of the grid that is forecast.
ALL_ROUNDS = {2: 1.6, 3: 1.6, 4: 3.0}
SEARCHES = 2  # verifications of a table that is refined: the first one tends to fail
SEARCH_OVERHEAD = 1.7  # a search's whole work, with suspects and climbs, over its random points'
START_SECONDS = 3.0  # to start a builder and a worker


@dataclass(frozen=True)
class Estimate:
    nodes: int
    cpu_seconds: float
    size_bytes: int


def estimate(recipe: PathLike | Recipe) -> Estimate:
    """The nodes and size of the table, and the CPU time to build it on machines like this one."""
    threadpoolctl = require("threadpoolctl", "produce")
    recipe = recipe if isinstance(recipe, Recipe) else read_recipe(recipe)
    arrays, grids = first_layout(recipe)
    with threadpoolctl.threadpool_limits(1):
        coarse = {name: grid for name, grid in grids.items() if grid.refinable}
        arrays |= tabulate(recipe, coarse, _here, "")
        content = Content(recipe.chart, recipe.noise, arrays)
        finer: dict[str, Grid] = {}
        for name, grid in coarse.items():
            tighter = _tightened(recipe.tolerance, OPTIMISM[_axes(grid)])
            finer |= as_forecast(content, {name: grid}, tighter, limit=math.inf)
        grids |= finer
        seconds = START_SECONDS + _search_seconds(recipe, content) * (SEARCHES if finer else 1)
        for name, grid in grids.items():
            rounds = ALL_ROUNDS[_axes(grid)] if name in finer else 1
            seconds += _grid_seconds(recipe, grid) * rounds
    nodes = sum(math.prod(grid.shape) for grid in grids.values())
    return Estimate(nodes, seconds, sum(map(size_in_bytes, grids.values())))


def _axes(grid: Grid) -> int:
    return min(max(len(grid.axes), 2), 4)


def _here(label: str, function: Callable, tasks: list[tuple]) -> Iterator[tuple[int, Any]]:
    return enumerate(function(*task) for task in tasks)


def _tightened(bound: Bound, factor: float) -> Bound:
    logpdf, cdf, tail = bound.logpdf / factor, bound.cdf / factor, bound.tail / factor
    return replace(bound, logpdf=logpdf, cdf=cdf, tail=tail)


def _grid_seconds(recipe: Recipe, grid: Grid) -> float:
    """The time for the whole grid, from that for random rows."""
    share = min(SAMPLE_SECONDS / (grid.seconds * math.prod(grid.shape)), 1)
    rows = math.ceil(share * grid.rows)
    rng = np.random.default_rng(0)
    nodes = [rng.choice(axis.nodes, rows) for axis in grid.axes[: grid.leading]]
    tolerance = integration_tolerance(getattr(recipe.tolerance, grid.quantity))
    seconds = _timed(CHARTS[recipe.chart].solve, grid, recipe.noise, nodes, tolerance)
    return seconds * grid.rows / rows


def _search_seconds(recipe: Recipe, content: Content) -> float:
    """The time for one verification, from that for a few of its points."""
    rng, total = np.random.default_rng(0), 0.0
    for estimator in recipe.estimators:
        for quantity in ("logpdf", "cdf"):
            each = direct.seconds_per_point(recipe.noise, estimator, quantity)
            count = math.ceil(SAMPLE_SECONDS / each / len(recipe.estimators))
            points = sample(content, rng, count, estimator, quantity)
            tolerance = integration_tolerance(getattr(recipe.tolerance, quantity))
            seconds = _timed(direct.evaluate, recipe.noise, estimator, quantity, points, tolerance)
            total += seconds / count * POINTS / (XG3_SHARE if estimator == "xg3" else 1)
    return total * SEARCH_OVERHEAD


def _timed(function: Callable, *arguments: Any) -> float:
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start
