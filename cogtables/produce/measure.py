"""The measures of error, and a cheap forecast of them that needs no integration."""

from dataclasses import replace

import numpy as np

from ..estimators import Array
from ..table.content import Content
from ..table.table import Table
from .splines import roughened

# Forecasts are amplified on their way through float32 coefficients, whose rounding would hide them.
GAIN = 4.0


def look_up(table: Table, estimator: str, quantity: str, points: Array) -> Array:
    """A quantity through the public lookup."""
    x, a1, a2, a3, sigma1, sigma, sigma3 = points
    method = getattr(getattr(table, estimator), quantity)
    return method(x, a1, a2, a3, sigma, sigma1=sigma1, sigma3=sigma3)


def errors(quantity: str, found: Array, exact: Array, floor: float) -> dict[str, Array]:
    """Each point's error under the name of the bound that governs it, and 0 under the others."""
    error = np.nan_to_num(abs(found - exact), nan=np.inf, posinf=np.inf)
    if quantity == "cdf":
        return {"cdf": error}
    error = error / np.fmax(1.0, abs(exact))
    if not floor:
        return {"logpdf": error}
    low = exact < np.log(floor)
    return {"logpdf": np.where(low, 0.0, error), "tail": np.where(low, error, 0.0)}


def disturbed(content: Content, axes: dict[str, list[int]]) -> Table:
    """The table with the likely error of each named spline, along these axes, put in on purpose."""
    paths = {f"splines/{name}": along for name, along in axes.items()}
    changed = {path: roughened(content.arrays[path], along, GAIN) for path, along in paths.items()}
    return Table(replace(content, arrays=content.arrays | changed))


def forecast(quantity: str, found: Array, shaken: Array, floor: float) -> dict[str, Array]:
    """The likely errors of the values `found`, given those of the `disturbed` table."""
    return {name: error / GAIN for name, error in errors(quantity, shaken, found, floor).items()}
