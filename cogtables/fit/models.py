"""Track models that are linear in their parameters: position = design @ parameters."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, suggest
from ..estimators import Array
from .hits import numbers

Model = str | ArrayLike
POLYNOMIALS = {"line": ("intercept", "slope"), "parabola": ("intercept", "slope", "quadratic")}


def parameter_names(model: Model, hits: int) -> tuple[str, ...]:
    """Those of a named polynomial in z, or p0, p1, ... for a matrix with a row for each hit."""
    if isinstance(model, str):
        if model not in POLYNOMIALS:
            raise InputError(f"unknown model {model!r}: {suggest(model, POLYNOMIALS)}")
        return POLYNOMIALS[model]
    shape = numbers("model", model).shape
    if len(shape) != 2 or shape[0] != hits or not shape[1]:
        raise InputError(f"a model's matrix needs the shape ({hits}, parameters), not {shape}")
    return tuple(f"p{column}" for column in range(shape[1]))


def design_matrix(model: Model, z: Array, rows: ArrayLike | slice = slice(None)) -> Array:
    """The rows of the model's matrix for some of the hits, whose z is given for all."""
    if isinstance(model, str):
        return z[rows][..., None] ** np.arange(len(POLYNOMIALS[model]))  # type: ignore[index]
    return numbers("model", model)[rows]  # type: ignore[index]
