"""Track models that are linear in their parameters: position = design @ parameters."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError, require_known
from .hits import DEFECTS, Hits, defects, numbers

Model = str | ArrayLike
POLYNOMIALS = {"line": ("intercept", "slope"), "parabola": ("intercept", "slope", "quadratic")}
# Within a track. Beyond these, sums of squares lose their precision or overflow.
MAX_PITCH_RATIO, MAX_DESIGN = 1e4, 1e100
REFUSALS = (*DEFECTS, "too_few_hits", "degenerate")


def parameter_names(model: Model, hits: int) -> tuple[str, ...]:
    """Those of a named polynomial in z, or p0, p1, ... for a matrix with a row for each hit."""
    if isinstance(model, str):
        require_known("model", model, POLYNOMIALS)
        return POLYNOMIALS[model]
    shape = numbers("model", model).shape
    if len(shape) != 2 or shape[0] != hits or not shape[1]:
        raise InputError(f"a model's matrix needs the shape ({hits}, parameters), not {shape}")
    return tuple(f"p{column}" for column in range(shape[1]))


def design_matrix(model: Model, z: Array, rows: Any = slice(None)) -> Array:
    """The rows of the model's matrix for some of the hits, whose z is given for all."""
    if isinstance(model, str):
        return z[rows][..., None] ** np.arange(len(POLYNOMIALS[model]))
    return numbers("model", model)[rows]


def screen(hits: Hits, design: Array) -> Any:
    """The first reason why each track cannot be fitted, or "ok"."""
    count, size, terms = design.shape
    faults = defects(hits).reshape(-1, count, size).any(2)
    faults[0] |= ~np.isfinite(design).all((1, 2))
    pitch = abs(hits.pitch).reshape(count, size)
    faults[3] |= pitch.max(1) / MAX_PITCH_RATIO > pitch.min(1)
    faults[3] |= abs(design).max((1, 2)) > MAX_DESIGN
    design = np.where(faults.any(0)[:, None, None], 0, design)
    pivots = abs(np.diagonal(np.linalg.qr(design, "r"), axis1=1, axis2=2))
    degenerate = (pivots <= 1e-12 * abs(design).max(1)[:, :size]).any(1)
    return np.select([*faults, np.full(count, size < terms), degenerate], REFUSALS, "ok")
