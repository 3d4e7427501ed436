"""The literal grid: the user's own nodes of a1, a2, a3, σ and x."""

import numpy as np

from ..arrays import PLAIN_AXES, Array
from ..integrals import direct
from ..noise import Noise
from .grid import Arrays, Domain, Grid, Listed


def layout(
    estimators: tuple[str, ...], noise: Noise, domain: Domain
) -> tuple[Arrays, dict[str, Grid]]:
    axes = tuple(Listed(domain[name]) for name in PLAIN_AXES)
    arrays = {"chart/domain": np.array([axis.nodes[[0, -1]] for axis in axes], float)}
    for name, axis in zip(PLAIN_AXES, axes, strict=True):
        arrays |= {name: axis.nodes, f"knots/{name}": axis.knots}
    return arrays, {
        f"{e}_{quantity}": Grid(
            e, quantity, (e,), axes, 5, direct.seconds_per_point(noise, e, quantity)
        )
        for e in estimators
        for quantity in ("logpdf", "cdf")
    }


def solve(grid: Grid, noise: Noise, nodes: list[Array], tolerance: float) -> Array:
    """Other programs read these values as they stand, so they get the full precision."""
    return direct.evaluate(noise, grid.part, grid.quantity, _points(*nodes))


def _points(a1: Array, a2: Array, a3: Array, sigma: Array, x: Array) -> Array:
    return np.array([x, a1, a2, a3, sigma, sigma, sigma])


def signals(arrays: Arrays, rng: np.random.Generator, n: int) -> Array:
    low, high = arrays["chart/domain"].T[..., None]
    return _points(*np.clip(low + (high - low) * rng.uniform(-0.1, 1.1, (5, n)), low, high))[1:]


def centres(
    arrays: Arrays, estimator: str, quantity: str, rng: np.random.Generator, n: int
) -> Array:
    """Along each axis a point is in the middle of a cell, or on a node."""
    knots = [np.unique(np.r_[arrays[f"knots/{name}"], arrays.get(name, [])]) for name in PLAIN_AXES]
    return _points(*np.array([rng.choice(np.r_[v, (v[1:] + v[:-1]) / 2], n) for v in knots]))


def confine(arrays: Arrays, estimator: str, quantity: str, points: Array) -> Array:
    return _points(*np.clip(points[[1, 2, 3, 5, 0]], *arrays["chart/domain"].T[..., None]))
