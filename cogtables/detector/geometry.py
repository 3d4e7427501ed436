"""Where a track meets the layers: position = design @ parameters, and the kinks on its way."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import cosdg, sindg

from ..arrays import Array
from ..errors import InputError, require_known
from .hits import numbers

Model = str | ArrayLike
POLYNOMIALS = {"line": ("intercept", "slope"), "parabola": ("intercept", "slope", "quadratic")}
# The RMS of the layers' angles, in radians, below which they measure y a thousand times worse than
# x: that is a survey of one view. The smallest stereo angles in use are over ten times as large.
LEAST_SPREAD = 1e-3
# In degrees. A layer that is turned further from the only view mixes in over 3% of the unknown one.
ASKEW = 2.0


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


@dataclass(frozen=True)
class Views:
    """What tracks are fitted in: x and y, or else the one coordinate along `angle`, in degrees."""

    count: int
    angle: float = 0.0

    def directions(self, stereo: Array) -> Array:
        """What a layer at each angle sees of each view: shape (layers, views).

        It is NaN for a layer that is `ASKEW` of the only view. One that is turned by half a circle
        measures the other way.
        """
        if self.count == 2:
            return np.column_stack([cosdg(stereo), sindg(stereo)])
        usable = abs(between(stereo, self.angle, 180)) <= ASKEW
        return np.where(usable, cosdg(stereo - self.angle), np.nan)[:, None]


def find_views(z: Array, stereo: Array, weights: Array | None = None) -> Views:
    """Two if the layers' angles spread, and fix a line in both x and y. `weights` count hits."""
    if not len(stereo):
        return Views(1)
    # A direction and its opposite have the same doubled angle, whose mean is the layers' axis.
    doubled = np.average(cosdg(2 * stereo) + 1j * sindg(2 * stereo), weights=weights)
    spread = np.sqrt(max(1 - abs(doubled), 0) / 2)
    if spread > LEAST_SPREAD:
        along = (z - z.mean()) / (np.ptp(z) or 1)
        if np.linalg.matrix_rank(polynomial(along, Views(2).directions(stereo), 2), 1e-9) == 4:
            return Views(2)
    commonest = stereo[abs(between(stereo, np.angle(doubled, deg=True) / 2, 180)).argmin()]
    # Of the axis's two ends, take the one nearer to +x or +y.
    angle = (commonest + 45) % 360 - 45
    return Views(1, float(angle - 180 if angle > 135 else angle))


def between(angle: Any, other: Any, period: float = 360) -> Any:
    """The smallest turn from the other angle to this one, in degrees."""
    with np.errstate(invalid="ignore"):
        return (angle - other + period / 2) % period - period / 2


def polynomial(z: Array, direction: Array, terms: int) -> Array:
    """The design of a polynomial in z for each view: shape (hits, views × terms)."""
    design = np.empty((len(z), direction.shape[1] * terms))
    for view, column in enumerate(direction.T):
        for power in range(terms):
            design[:, view * terms + power] = column = column * z if power else column
    return design


def kink(z: Array) -> tuple[Any, Any]:
    """How a unit kink at z changes a track's intercept and slope: it stays where it is at z."""
    return -z, 1.0


def levers(z: Array, kinks: Array) -> Array:
    """How far a unit kink at each of `kinks` moves the hit at each z: shape (..., hits, kinks).

    It moves only the hits behind it, and in each view by itself.
    """
    intercept, slope = kink(kinks[..., None, :])
    return (intercept + slope * z[..., None]).clip(0)


def kinks(z: Array, scattering: Array, views: int, terms: int) -> Array:
    """How an RMS kink in each view changes the polynomials: shape (hits, views, views × terms)."""
    change = np.zeros((len(z), views, views * terms))
    for view in range(views):
        for power, coefficient in enumerate(kink(z)):
            change[:, view, view * terms + power] = scattering * coefficient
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
