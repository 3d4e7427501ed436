"""Simulated clusters and tracks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ..arrays import Array
from ..errors import InputError
from ..noise import as_law
from .geometry import design_matrix, parameter_names
from .hits import Hits, numbers

NEAR = np.arange(-3.0, 4.0)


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
    or a function of (generator, size). The strips' σ scatter log-normally by `sigma_spread`.
    """

    share: Callable[[Array], ArrayLike]
    sigma: float
    charge: tuple[float, float] | Callable[[np.random.Generator, int], ArrayLike] = (140.0, 14.0)
    noise: Any = "gaussian"
    sigma_spread: float = 0.0
    pitch: float = 1.0
    offset: float = 0.0


NORMAL = Detector(Boxes((0.5,)), sigma=6.5)
FLOATING = Detector(Boxes((0.25, 0.75)), sigma=4.0)


def simulate_clusters(
    detector: Detector, size: int, *, random_state: Any = None
) -> tuple[Hits, Array]:
    """Clusters at uniform impact points, and those points in pitches from the seed's centre."""
    rng = np.random.default_rng(random_state)
    impact = rng.uniform(-0.5, 0.5, size)
    hits = Hits(**_read_out(detector, detector.offset + detector.pitch * impact, rng))
    return hits, impact - hits.strip


def simulate_tracks(
    detector: Detector | Sequence[Detector],
    size: int,
    *,
    z: ArrayLike = (-1.0, -0.6, -0.2, 0.2, 0.6, 1.0),
    model: str = "line",
    random_state: Any = None,
) -> tuple[Hits, Array]:
    """The hits of `size` tracks through layers at `z`, and the tracks' true parameters.

    Given a detector for each z, the hits name their layers 0, 1, ... Each term of the model moves
    a track by up to five pitches, so the impact points are uniform and all but independent.
    """
    rng, z = np.random.default_rng(random_state), numbers("z", z).ravel()
    alike = isinstance(detector, Detector)
    layers = [detector] * len(z) if isinstance(detector, Detector) else list(detector)
    if not 0 < len(layers) == len(z):
        raise InputError(f"{len(layers)} detectors were given for {len(z)} values of z")
    terms = len(parameter_names(model, len(z)))
    centred = design_matrix(model, (z - z.mean()) / (np.ptp(z) / 2 or 1))
    positions = centred @ rng.uniform(-5, 5, (terms, size)) * layers[0].pitch
    read = [_read_out(layer, row, rng) for layer, row in zip(layers, positions, strict=True)]
    hits = Hits(
        **{name: np.column_stack([each[name] for each in read]).ravel() for name in read[0]},
        track=np.arange(size).repeat(len(z)),
        z=np.tile(z, size),
        layer="" if alike else np.tile(np.arange(len(z)), size),
    )
    design = design_matrix(model, z)
    scale = abs(design).max(0).clip(1e-300)
    return hits, np.linalg.lstsq(design / scale, positions, rcond=None)[0].T / scale


def _read_out(detector: Detector, position: Array, rng: np.random.Generator) -> dict[str, Array]:
    """The highest strip near each position, and its neighbours, as the arguments of `Hits`."""
    size, impact = len(position), (position - detector.offset) / detector.pitch
    strips = np.rint(impact) + NEAR[:, None]
    if callable(detector.charge):
        charge = detector.charge(rng, size)
    else:
        charge = detector.charge[0] - detector.charge[1] * np.log(rng.chisquare(1, size))
    sigma = detector.sigma * rng.lognormal(0, detector.sigma_spread, strips.shape)
    readings = np.multiply(charge, detector.share(impact - strips))
    readings += sigma * as_law(detector.noise).rvs(rng, strips.shape)
    seed, hit = readings[1:-1].argmax(0) + 1, np.arange(size)
    columns = {name: np.full(size, getattr(detector, name)) for name in ("pitch", "offset")}
    for name, step in {"left": -1, "center": 0, "right": 1}.items():
        columns[name] = readings[seed + step, hit]
        columns[f"sigma_{name}"] = sigma[seed + step, hit]
    return columns | {"strip": strips[seed, hit]}
