"""Any noise law, with one σ. docs/mathematics.md derives the chart; signals are in units of σ."""

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..files.text import quoted
from ..noise import Noise, mirrored
from .grid import Arrays, Axis, Domain, Grid, cell_centres
from .hit import Hit, Values, line

if TYPE_CHECKING:
    from ..files.toml import Section

FORMAT_VERSION = 1
DOMAIN: tuple[str, ...] = ("x", "a1", "a2", "a3")
UNITS = ", with signals in σ and one σ"
TOLERANCE = {"floor": 1e-2, "tail": 0.3}
NEEDS = "any noise"

DEFAULTS = {"x": [-1, 1], "a1": [-3, 150], "a2": [8, 150], "a3": [-3, 150]}
MAX_MAGNITUDE = 1e4

PARTS = {"xg2": ("xg2_right", "xg2_left"), "xg2r": ("xg2r",), "xg2l": ("xg2l",), "xg3": ("xg3",)}

# The first node count and the scale of each axis: x, t, the sum of the signals, and d.
AXES = {
    "logpdf": [(12, 0.5), (24, 3.0), (8, 2.0), (24, 3.0)],
    "cdf": [(10, 0.5), (24, 1.5), (8, 2.0), (24, 2.0)],
}

# A spline's end cells are its worst. Where hits reach an end, the axis goes on for about a cell.
MARGINS = 0.15, 0.01, 0.35, 0.01


# Where both neighbours have one law, the left spline is the right one and is stored once.
RIGHT_TWIN = {"xg2_left": "xg2_right", "xg2l": "xg2r"}


def coordinates(part: str, quantity: str, hit: Hit) -> list[Values]:
    """x, the distance t from its line, the sum of the signals, and the lead d over strip 3."""
    one = np.ones(np.shape(hit.x))
    hit = hit._replace(sigma1=one, sigma3=one)
    counted = hit if part == "xg3" else hit.two_strips
    t, h, _, variance = line(counted)
    point = [hit.x, t, counted.a1 + counted.a2 + counted.a3]
    if part in ("xg2_right", "xg2_left"):
        point.append((hit.a1 if quantity == "cdf" else h * hit.x / np.sqrt(variance)) - hit.a3)
    return point


def serves(noise: Noise) -> bool:
    return True


def read_domain(recipe: "Section") -> Domain:
    section = recipe.section("domain").only(DOMAIN)
    return {key: _range(section, key) for key in DOMAIN}


def _range(section: "Section", key: str) -> tuple[float, ...]:
    given = section.values.get(key, DEFAULTS[key])
    if isinstance(given, list) and len(given) == 2:
        low, high = (section.number(key, end, -MAX_MAGNITUDE, MAX_MAGNITUDE) for end in given)
        if low < high:
            return low, high
    raise section.error(key, f"{key} takes [low, high] with low < high, not {quoted(given)}")


def layout(
    estimators: tuple[str, ...], noise: Noise, domain: Domain
) -> tuple[Arrays, dict[str, Grid]]:
    from ..integrals import direct

    box = np.array([domain[name] for name in DOMAIN], float)
    users: dict[str, list[tuple[str, str]]] = {}
    for estimator in estimators:
        for part in PARTS[estimator]:
            stored = RIGHT_TWIN.get(part, part) if noise.right == noise.left else part
            users.setdefault(stored, []).append((estimator, part))

    grids = {}
    for (part, served), quantity in itertools.product(users.items(), AXES):
        reach = np.hstack([_reach(used, quantity, box) for _, used in served])
        # Nodes crowd where the peak is narrowest, and where the sum comes nearest to zero.
        middles = 0.0 if part == "xg3" else 0.25, 0.0, float(np.clip(reach[2].min(), 0, 5)), 0.0
        axes = tuple(
            Axis.over(row.min(), row.max(), count, scale, middle, margin)
            for row, (count, scale), middle, margin in zip(
                reach, AXES[quantity], middles, MARGINS, strict=False
            )
        )
        _, leading, seconds = _solver(part, quantity)
        seconds *= direct.effort(noise)
        names = tuple(dict.fromkeys(estimator for estimator, _ in served))
        grids[f"{part}_{quantity}"] = Grid(part, quantity, names, axes, leading, seconds)
    return {"chart/domain": box}, grids


def _reach(part: str, quantity: str, box: Array) -> Array:
    """Coordinates that span those of the domain. They are linear in the signals, but not in x."""
    x = np.tan(np.linspace(np.arctan(box[0, 0]), np.arctan(box[0, 1]), 20_001))
    x, a1, a2, a3 = (v.ravel() for v in np.meshgrid(x, *box[1:]))
    hit = Hit(x, a1, a2, a3, *np.ones((3, len(x))))
    reach = np.array(coordinates(part, quantity, hit.mirror if part in RIGHT_TWIN else hit))
    return np.array([reach.min(axis=1), reach.max(axis=1)]).T


def _solver(part: str, quantity: str) -> tuple[Callable[..., Array] | None, int, float]:
    """The function that gives a sheet, if any; the axes it leaves fixed; its seconds per node."""
    from ..integrals import sheets

    if part in PARTS["xg2"]:
        return (sheets.xg2_logpdf if quantity == "logpdf" else sheets.xg2_cdf), 2, 1e-6
    if part == "xg3":
        return (sheets.xg3_logpdf, 2, 4e-4) if quantity == "logpdf" else (sheets.xg3_cdf, 1, 1e-3)
    return None, 3, 5e-5


def solve(grid: Grid, noise: Noise, nodes: list[Array], tolerance: float) -> Array:
    from ..integrals import direct

    noise = mirrored(noise) if grid.part in RIGHT_TWIN else noise
    if sheet := _solver(grid.part, grid.quantity)[0]:
        rest = [axis.nodes for axis in grid.axes[grid.leading :]]
        return np.array([sheet(noise, *row, *rest) for row in zip(*nodes, strict=True)])
    points = _hits(grid.part, grid.quantity, *nodes)
    values = direct.evaluate(noise, "xg2r", grid.quantity, points, tolerance)
    return values - 0.5 if grid.quantity == "cdf" else values


def _hits(
    part: str, quantity: str, x: Array, t: Array, total: Array, d: Array | None = None
) -> Array:
    """Points with these coordinates."""
    variance = 2 + 3 * x * x if part == "xg3" else (1 - x) ** 2 + x * x
    a1 = x * total - t * np.sqrt(variance)
    a2, a3 = total - a1, np.zeros_like(x)
    if d is not None:
        a3 = (a1 if quantity == "cdf" else x * (x * a1 + (1 - x) * a2) / variance) - d
    return np.array([x, a1, a2, a3, *np.ones((3, len(x)))])


def signals(arrays: Arrays, rng: "np.random.Generator", n: int) -> Array:
    """Half are even in asinh(a/σ), since weak signals are hard, and half in a, since a strong
    signal's density is above the floor far from its peak."""
    low, high = arrays["chart/domain"][1:].T[..., None]
    share = rng.uniform(-0.1, 1.1, (3, n))  # those past an edge will be moved onto it
    first, last = np.arcsinh([low / 3, high / 3])  # even up to 3σ, and then logarithmic
    weak = 3 * np.sinh(first + (last - first) * share)
    strong = low + (high - low) * share
    a = np.where(rng.random(n) < 0.5, weak, strong)
    unit = 10 ** rng.uniform(-1, 1, n)
    return np.vstack([a, np.ones((3, n))]) * unit


def centres(
    arrays: Arrays, estimator: str, quantity: str, rng: "np.random.Generator", n: int
) -> Array:
    from ..integrals import direct

    blocks = []
    for part in PARTS[estimator]:
        stored = part if f"splines/{part}_{quantity}" in arrays else RIGHT_TWIN[part]
        points = _hits(part, quantity, *cell_centres(arrays, f"{stored}_{quantity}", rng, n))
        if part == "xg3":  # the chart leaves a1 + a3 free
            points[1:4] += np.outer([1, -2, 1], np.maximum(-points[1], 0))
        blocks.append(direct.mirror(points) if part in RIGHT_TWIN else points)
    return rng.permutation(np.hstack(blocks), axis=1)[:, :n]


def confine(arrays: Arrays, estimator: str, quantity: str, points: Array) -> Array:
    sigma, (low, high) = points[5], arrays["chart/domain"].T[..., None]
    unit = np.array([np.ones_like(sigma), sigma, sigma, sigma])
    return np.vstack([np.clip(points[:4], low * unit, high * unit), [sigma] * 3])
