"""What a simulated layer of strips is like."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ...arrays import Array
from ...errors import InputError
from ...noise.law import number
from ..hits import numbers

MAX_THICKNESS = 100.0  # pitches
MAX_LORENTZ = 10.0


@dataclass(frozen=True)
class Boxes:
    """A strip's share of the charge: the mean of boxes, blurred, with crosstalk.

    Lengths are in pitches. `crosstalk` is what each strip passes to its (left, right) neighbours.
    """

    half_widths: Sequence[float] = (0.5,)
    blur: float = 0.1
    crosstalk: tuple[float, float] = (0.05, 0.05)

    def __call__(self, impact: ArrayLike) -> Array:
        """The share of a particle that passes `impact` to the right of the strip's centre."""
        u, (left, right) = numbers("impact", impact), self.crosstalk
        own = (1 - left - right) * self._collected(u)
        return own + left * self._collected(u - 1) + right * self._collected(u + 1)

    def _collected(self, u: Array) -> Array:
        # At −|u| the difference is of small numbers, not of two that are nearly 1.
        u, blur = -abs(u), self.blur
        boxes = [ndtr((u + width) / blur) - ndtr((u - width) / blur) for width in self.half_widths]
        return np.sum(boxes, axis=0) / (2 * sum(self.half_widths))


@dataclass(frozen=True)
class Detector:
    """A layer of strips. `Response.from_function(detector.share)` is its true response.

    `share` is a function like `Boxes`. `charge` is the location and scale of a Moyal distribution,
    or a function of (generator, size). The strips' σ scatter log-normally by `sigma_spread`,
    and their gains by `gain_spread`. A share `dead` of them read NaN. Each hit meets new strips.

    `scattering`, `smear`, `stereo` and `threshold` act as in `Hits`, and the hits carry them. The
    hits are not told that the layer is misplaced by `shift`, in the unit of `pitch`, and by
    `rotation`, in degrees. A share `outliers` of them lie up to five strips from their track, and
    only a share `efficiency` of the particles leave one.

    Nor are they told the rest. The charge is freed along the track through `thickness`, in the
    unit of `pitch`, and drifts at an angle whose tangent is `lorentz`. `straggling` frees it
    unevenly, with Landau's tail in place of Moyal's. `delta_rays` does so too, and lets the struck
    electrons carry it away. A share `pairs` of the particles have a second one a strip or two
    beside them. Readings are clipped at `saturation`.
    """

    share: Callable[[Array], ArrayLike]
    sigma: float
    charge: tuple[float, float] | Callable[[np.random.Generator, int], ArrayLike] = (140.0, 14.0)
    noise: Any = "gaussian"
    sigma_spread: float = 0.0
    pitch: float = 1.0
    offset: float = 0.0
    scattering: float = 0.0
    smear: float = 0.0
    stereo: float = 0.0
    threshold: float = 0.0
    dead: float = 0.0
    gain_spread: float = 0.0
    shift: float = 0.0
    rotation: float = 0.0
    outliers: float = 0.0
    efficiency: float = 1.0
    thickness: float = 0.0
    lorentz: float = 0.0
    straggling: bool = False
    delta_rays: bool = False
    pairs: float = 0.0
    saturation: float = np.inf

    def __post_init__(self) -> None:
        for name in ("dead", "outliers", "efficiency", "pairs"):
            number(name, getattr(self, name), 0, 1)
        for name in ("scattering", "smear", "threshold", "gain_spread", "sigma_spread"):
            number(name, getattr(self, name), 0, np.inf)
        number("thickness", self.thickness, 0, MAX_THICKNESS * abs(self.pitch))
        number("lorentz", self.lorentz, -MAX_LORENTZ, MAX_LORENTZ)
        if not self.saturation > self.threshold:
            raise InputError(f"saturation must lie above the threshold, and is {self.saturation}")
        if (self.lorentz or self.delta_rays) and not self.thickness:
            raise InputError("a Lorentz angle and δ-rays need a thickness")
        if (self.straggling or self.delta_rays) and (
            callable(self.charge) or not 0 < self.charge[1] < self.charge[0] / 2
        ):
            raise InputError("uneven energy loss needs charge=(location, scale under half of that)")


NORMAL = Detector(Boxes((0.5,)), sigma=6.5)
FLOATING = Detector(Boxes((0.25, 0.75)), sigma=4.0)
