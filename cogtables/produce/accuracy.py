"""The measures of error, and a cheap forecast of them that needs no integration."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..table.content import Content
from ..table.table import Table
from .splines import roughened

# Forecasts are amplified on their way through float32 coefficients, whose rounding would hide them.
GAIN = 4.0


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


def disturbed(content: Content, names: list[str], axis: int) -> Table:
    """The table with the likely error of these splines along an axis put in on purpose."""
    changed = {f"splines/{name}": roughened(content.splines[name], axis, GAIN) for name in names}
    return Table(replace(content, arrays=content.arrays | changed))


def forecast(quantity: str, found: Array, shaken: Array, floor: float) -> dict[str, Array]:
    """The likely errors of the values `found`, given those of the `disturbed` table."""
    likely = errors(quantity, shaken, found, floor)
    # The cap is for a disturbance so large that the lookup gave up.
    return {name: np.minimum(error / GAIN, 1.0) for name, error in likely.items()}
