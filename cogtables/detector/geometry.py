"""Where a track meets the layers: position = design @ parameters, and the kinks on its way."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import cosdg, sindg

from ..arrays import Array
from ..errors import InputError, require_known
from .hits import numbers
from .labels import is_constant

Model = str | ArrayLike
POLYNOMIALS = {"line": ("intercept", "slope"), "parabola": ("intercept", "slope", "quadratic")}
# Angles closer than this, in degrees, are one view. A misaligned layer is turned by far more.
SAME_VIEW = 1e-9


def highland(
    momentum: ArrayLike, thickness: ArrayLike, mass: ArrayLike = 0.0, charge: ArrayLike = 1.0
) -> Any:
    """The RMS kink of the slope in one plane, for the column `scattering`.

    `momentum` and `mass` are in GeV, and `thickness` in radiation lengths: 93.7 mm for silicon.
    This is Highland's formula as the Particle Data Group gives it, good to 11% from 0.001 to 100
    radiation lengths.
    """
    momentum, thickness = numbers("momentum", momentum), numbers("thickness", thickness)
    if (momentum <= 0).any() or (thickness < 0).any():
        raise InputError("the momentum must be positive, and the thickness not negative")
    beta = momentum / np.hypot(momentum, numbers("mass", mass))
    path = thickness * (numbers("charge", charge) / beta) ** 2
    correction = 1 + 0.038 * np.log(np.where(path > 0, path, 1))
    return 0.0136 / momentum * np.sqrt(path) * correction.clip(0)


def count_views(stereo: Array) -> int:
    """1 if all the layers measure along one line, and 2 if they see both x and y."""
    angles = stereo[:1] if is_constant(stereo) else np.unique(stereo)
    angles = angles[np.isfinite(angles)]
    return 2 if (abs((angles - angles[:1] + 90) % 180 - 90) > SAME_VIEW).any() else 1


def warn_of_radians(stereo: Array) -> None:
    """No sensor is turned by π/2 or π degrees, to three digits, but by so many radians."""
    angles = abs(stereo[:1] if is_constant(stereo) else stereo)
    if np.nanmax(angles, initial=0) <= 2.001 * np.pi:
        for right_angles in (1, 2, 3):
            if (found := abs(angles - right_angles * np.pi / 2) < 0.002).any():
                warnings.warn(
                    f"stereo is in degrees, but {angles[found][0]:g} looks like radians. If it is, "
                    "do not trust the result",
                    stacklevel=3,
                )
                return


def directions(stereo: Array, views: int) -> Array:
    """What each layer sees of x and of y, or else of the only view: shape (hits, views)."""
    if is_constant(stereo) and len(stereo) > 1:
        return np.broadcast_to(directions(stereo[:1].copy(), views), (len(stereo), views))
    if views == 1:
        # A layer that is turned by half a circle measures the other way.
        return np.where(stereo % 360 < 180, 1.0, -1.0)[:, None] + 0 * stereo[:, None]
    return np.column_stack([cosdg(stereo), sindg(stereo)])


def polynomial(z: Array, direction: Array, terms: int) -> Array:
    """The design of a polynomial in z for each view: shape (hits, views × terms)."""
    powers = np.vander(z, terms, increasing=True)
    return (direction[:, :, None] * powers[:, None]).reshape(len(z), direction.shape[1] * terms)


def kinks(z: Array, scattering: Array, views: int, terms: int) -> Array:
    """How one RMS kink in each view changes those polynomials: shape (hits, views, views × terms).

    The slope changes, and the intercept with it so that the track stays where it is at z.
    """
    change = np.zeros((len(z), views, views * terms))
    for view in range(views):
        change[:, view, view * terms] = -scattering * z
        change[:, view, view * terms + 1] = scattering
    return change


def parameter_names(model: Model, hits: int, views: int = 1) -> tuple[str, ...]:
    """Those of a named polynomial in z, or p0, p1, ... for a matrix with a row for each hit."""
    if isinstance(model, str):
        require_known("model", model, POLYNOMIALS)
        suffixes = ("_x", "_y") if views == 2 else ("",)
        return tuple(name + suffix for suffix in suffixes for name in POLYNOMIALS[model])
    shape = numbers("model", model).shape
    if len(shape) != 2 or shape[0] != hits or not shape[1]:
        raise InputError(f"a model's matrix needs the shape ({hits}, parameters), not {shape}")
    return tuple(f"p{column}" for column in range(shape[1]))
