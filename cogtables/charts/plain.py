"""The literal grid: the user's own nodes of a1, a2, a3, σ and x."""

import math
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..files.text import quoted
from ..noise import Noise
from .grid import MAX_AXIS_NODES, Arrays, Domain, Grid, Listed

if TYPE_CHECKING:
    from ..files.toml import Section

AXES = ("a1", "a2", "a3", "sigma", "x")  # in the order in which the grid is stored

FORMAT_VERSION = 1
DOMAIN: tuple[str, ...] = AXES
UNITS = ", with one σ"
TOLERANCE = {"floor": 1e-2, "tail": math.inf, "logpdf": math.inf, "cdf": math.inf}
NEEDS = "any noise"

MAX_NODES = 10**9


def serves(noise: Noise) -> bool:
    return True


def read_domain(recipe: "Section") -> Domain:
    section = recipe.section("nodes").only(AXES)
    nodes = {key: _axis(section, key) for key in AXES}
    if nodes["sigma"][0] <= 0:
        raise section.error("sigma", f"sigma must be positive, not {nodes['sigma'][0]:g}")
    if len(nodes["x"]) < 2:
        raise section.error("x", "x needs at least 2 nodes")
    if (total := math.prod(map(len, nodes.values()))) > MAX_NODES:
        raise section.error("", f"the grid has {total:,} nodes: the limit is {MAX_NODES:,}")
    return nodes


def _axis(section: "Section", key: str) -> tuple[float, ...]:
    forms = "a list, one number or {start = 0, stop = 1, count = 11}"
    given = section.values.get(key, [])
    if isinstance(given, dict):
        even = section.section(key).only(["start", "stop", "count"])
        if len(even.values) < 3:
            raise section.error(key, f"{key} takes {forms}, not {quoted(given)}")
        start, stop = (even.number(k, even.values[k], -1e300, 1e300) for k in ("start", "stop"))
        if (count := even.number("count", even.values["count"], 2, MAX_AXIS_NODES)) % 1:
            raise even.error("count", f"count must be a whole number, not {count:g}")
        given = np.linspace(start, stop, int(count)).tolist()
    given = given if isinstance(given, list) else [given]
    if not given:
        raise section.error(key, f"[nodes] needs {key}: {forms}")
    if len(given) > MAX_AXIS_NODES:
        raise section.error(key, f"{key} has {len(given):,} nodes: the limit is {MAX_AXIS_NODES:,}")
    nodes = tuple(section.number(key, node, -1e300, 1e300) for node in given)
    for before, after in pairwise(nodes):
        if after <= before:
            raise section.error(key, f"the nodes of {key} must rise, but {after} follows {before}")
    return nodes


def layout(
    estimators: tuple[str, ...], noise: Noise, domain: Domain
) -> tuple[Arrays, dict[str, Grid]]:
    from ..integrals import direct

    axes = tuple(Listed(domain[name]) for name in AXES)
    arrays = {"chart/domain": np.array([axis.nodes[[0, -1]] for axis in axes], float)}
    for name, axis in zip(AXES, axes, strict=True):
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
    from ..integrals import direct

    return direct.evaluate(noise, grid.part, grid.quantity, _points(*nodes))


def _points(a1: Array, a2: Array, a3: Array, sigma: Array, x: Array) -> Array:
    return np.array([x, a1, a2, a3, sigma, sigma, sigma])


def signals(arrays: Arrays, rng: "np.random.Generator", n: int) -> Array:
    low, high = arrays["chart/domain"].T[..., None]
    return _points(*np.clip(low + (high - low) * rng.uniform(-0.1, 1.1, (5, n)), low, high))[1:]


def centres(
    arrays: Arrays, estimator: str, quantity: str, rng: "np.random.Generator", n: int
) -> Array:
    """Along each axis a point is in the middle of a cell, or on a node."""
    knots = [np.unique(np.r_[arrays[f"knots/{name}"], arrays.get(name, [])]) for name in AXES]
    return _points(*np.array([rng.choice(np.r_[v, (v[1:] + v[:-1]) / 2], n) for v in knots]))


def confine(arrays: Arrays, estimator: str, quantity: str, points: Array) -> Array:
    return _points(*np.clip(points[[1, 2, 3, 5, 0]], *arrays["chart/domain"].T[..., None]))
