"""Compute the nodes of grids on a cluster, and turn them into a table's arrays."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple

import numpy as np

from ..arrays import Array
from ..charts import CHARTS
from ..charts.grid import Arrays, Grid
from ..errors import IntegrationError
from ..noise import Noise
from .recipe import Recipe

Map = Callable[[str, Callable, list[tuple]], Iterable[tuple[int, Array]]]  # as `Runner.map`

TASK_SECONDS = 2.0
MIN_TASKS = 8  # for one grid, so that small grids are shared too
MIN_TASK_SECONDS = 0.1
END_FACTOR = 17  # 8.6/384 of the fifth difference, from coefficients that have half the weight
SLAB = 2**17  # numbers handled at a time, so that temporaries stay in the cache


def integration_tolerance(tolerance: float) -> float:
    """Integrals are good enough when they take a hundredth of a table's tolerance."""
    return min(max(tolerance / 100, 1e-9), 1e-5)


def slices(count: int, seconds_each: float) -> list[tuple[int, int]]:
    """Even ranges of items that make tasks of a useful length."""
    seconds = count * seconds_each
    tasks = max(math.ceil(seconds / TASK_SECONDS), min(MIN_TASKS, int(seconds / MIN_TASK_SECONDS)))
    edges = np.linspace(0, count, min(tasks, count) + 1).astype(int).tolist()
    return list(itertools.pairwise(edges))


def tasks_of(recipe: Recipe, grid: Grid) -> list[tuple]:
    """The arguments of `solve` for the whole grid."""
    tolerance = integration_tolerance(getattr(recipe.tolerance, grid.quantity))
    rows = slices(grid.rows, grid.seconds * math.prod(grid.shape) / grid.rows)
    return [(recipe.chart, grid, recipe.noise, tolerance, start, stop) for start, stop in rows]


def solve(chart: str, grid: Grid, noise: Noise, tolerance: float, start: int, stop: int) -> Array:
    """The values in a range of rows. This is what workers run."""
    values = CHARTS[chart].solve(grid, noise, grid.nodes_of(start, stop), tolerance)
    if (bad := ~np.isfinite(values).ravel()).any():
        index = np.unravel_index(start * values[0].size + bad.argmax(), grid.shape)
        node = [float(axis.nodes[i]) for axis, i in zip(grid.axes, index, strict=True)]
        raise IntegrationError(
            f"the integral for {grid.part} {grid.quantity} failed at the node {node}"
        )
    return values.astype(_precision(grid))


def _precision(grid: Grid) -> type:
    """Values at listed nodes are stored as they are. The others only become coefficients."""
    return np.float32 if grid.refinable else np.float64


def size_in_bytes(grid: Grid) -> int:
    literal = 0 if grid.refinable else 8
    return (4 + literal) * math.prod(axis.size for axis in grid.axes)


def tabulate(recipe: Recipe, grids: dict[str, Grid], run: Map, label: str) -> Arrays:
    """The arrays of these splines."""
    named = [(name, task) for name, grid in grids.items() for task in tasks_of(recipe, grid)]
    values: Arrays = {name: np.empty(grid.shape, _precision(grid)) for name, grid in grids.items()}
    for index, result in run(label, solve, [task for _, task in named]):
        name, (*_, start, stop) = named[index]
        values[name].reshape(-1, *result.shape[1:])[start:stop] = result

    arrays: Arrays = {}
    for name, grid in grids.items():
        nodes = values.pop(name)
        arrays[f"splines/{name}"] = _coefficients(nodes, grid)
        if grid.refinable:
            arrays[f"axes/{name}"] = np.array([astuple(axis)[:4] for axis in grid.axes], float)
        elif grid.quantity == "logpdf":
            arrays[f"{grid.part}_pdf"] = np.exp(nodes, out=nodes)
        else:
            arrays[name] = nodes
    return arrays


def _coefficients(values: np.ndarray, grid: Grid) -> np.ndarray:
    """The spline through the values, solved one axis at a time and in place."""
    from threadpoolctl import threadpool_limits

    result = np.zeros([axis.size for axis in grid.axes], np.float32)
    result[tuple(map(slice, grid.shape))] = values
    # How BLAS rounds may depend on its number of threads, and the checksum must not.
    with threadpool_limits(1):
        for number, axis in enumerate(grid.axes):
            inverse = np.linalg.inv(axis.collocation())
            for slab in _slabs(result, number):
                slab[...] = np.tensordot(inverse, slab, 1)
    return result


def roughened(coefficients: np.ndarray, axis: int, gain: float) -> np.ndarray:
    """The coefficients, moved by `gain` times the spline's likely error along an axis.

    In the middle of a cell a cubic spline is off by 1/384 of the fourth difference of its nodes.
    The end cells also feel the fifth difference, which the spline takes to be zero.
    """
    result = coefficients.copy()
    if coefficients.shape[axis] > 6:
        for source, target in zip(_slabs(coefficients, axis), _slabs(result, axis), strict=True):
            error = np.diff(source, 4, axis=0) * np.float32(gain / 384)
            target[2:-2] += error
            target[:2] += error[0] + END_FACTOR * (error[1] - error[2])
            target[-2:] += error[-1] + END_FACTOR * (error[-2] - error[-3])
    return result


def _slabs(array: np.ndarray, axis: int) -> Iterator[np.ndarray]:
    """Views that together make up the array, each with the whole of `axis` as its first."""
    cube = array.reshape(math.prod(array.shape[:axis]), array.shape[axis], -1).swapaxes(0, 1)
    size, before, after = cube.shape
    width = max(1, SLAB // size)
    depth = max(1, width // after)
    for i in range(0, before, depth):
        for j in range(0, after, width):
            yield cube[:, i : i + depth, j : j + width]
