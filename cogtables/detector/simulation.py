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
from ..noise.law import number
from .geometry import find_views, levers, parameter_names
from .hits import Hits, numbers

NEAR = np.arange(-3.0, 4.0)  # the strips that are read, around the one that is hit
MAX_MOVE = 5.0  # pitches: how far a term of the model moves a track, and how far an outlier lies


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

    def __post_init__(self) -> None:
        for name in ("dead", "outliers", "efficiency"):
            number(name, getattr(self, name), 0, 1)
        for name in ("scattering", "smear", "threshold", "gain_spread", "sigma_spread"):
            number(name, getattr(self, name), 0, np.inf)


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
    beam: float = MAX_MOVE,
    random_state: Any = None,
) -> tuple[Hits, Array]:
    """The hits of `size` tracks through layers at `z`, and the tracks' true parameters.

    Given a detector for each z, the hits name their layers 0, 1, ... The beam has a half-width of
    `beam` pitches, and each further term of the model moves a track by up to five. So the impact
    points are uniform and all but independent. The parameters are those before any kink.
    """
    rng, z = np.random.default_rng(random_state), numbers("z", z).ravel()
    alike = isinstance(detector, Detector)
    layers = [detector] * len(z) if isinstance(detector, Detector) else list(detector)
    if not 0 < len(layers) == len(z):
        raise InputError(f"{len(layers)} detectors were given for {len(z)} values of z")
    terms = len(parameter_names(model, len(z)))
    views = find_views(z, np.array([layer.stereo for layer in layers], float))
    if views.count == 1 and any(layer.rotation for layer in layers):
        raise InputError("a rotation needs layers with two values of stereo")

    # Each view's position at each z, before the kinks: shape (views, layers, tracks).
    coefficients = rng.uniform(-MAX_MOVE, MAX_MOVE, (views.count, terms, size)) * layers[0].pitch
    coefficients[:, 0] *= beam / MAX_MOVE
    centred = (z - z.mean()) / (np.ptp(z) / 2 or 1)
    paths = np.vander(centred, terms, increasing=True) @ coefficients
    truth = np.hstack([_parameters(z, path, terms) for path in paths])

    for lever, layer in zip(levers(z, z).T, layers, strict=True):
        if layer.scattering:
            paths += rng.normal(0, layer.scattering, (views.count, 1, size)) * lever[:, None]
    direction = views.directions(np.array([each.stereo + each.rotation for each in layers], float))
    if np.isnan(direction).any():
        raise InputError("a second view needs layers at two values of z, and so does the first")
    positions = np.einsum("lv,vlt->lt", direction, paths)
    read = [_read_out(layer, row, rng) for layer, row in zip(layers, positions, strict=True)]
    hits = Hits(
        **{name: np.column_stack([each[name] for each in read]).ravel() for name in read[0]},
        track=np.arange(size).repeat(len(z)),
        z=np.tile(z, size),
        layer="" if alike else np.tile(np.arange(len(z)), size),
    )
    return hits, truth


def _parameters(z: Array, positions: Array, terms: int) -> Array:
    """The polynomials through these positions, a row for each track."""
    design = np.vander(z, terms, increasing=True)
    scale = abs(design).max(0).clip(1e-300)
    return np.linalg.lstsq(design / scale, positions, rcond=None)[0].T / scale


def _read_out(detector: Detector, position: Array, rng: np.random.Generator) -> dict[str, Array]:
    """The highest strip near each position, and its neighbours, as the arguments of `Hits`.

    An effect that is absent draws no random numbers, so it leaves those of the others alone.
    """
    size = len(position)
    if detector.smear:
        position = position + rng.normal(0, detector.smear, size)
    impact = (position - detector.offset - detector.shift) / detector.pitch
    if detector.outliers:
        impact += (rng.random(size) < detector.outliers) * rng.uniform(-MAX_MOVE, MAX_MOVE, size)
    strips = np.rint(impact) + NEAR[:, None]
    readings, sigma = _digitise(detector, impact - strips, rng)

    seed = np.nan_to_num(readings[1:-1], nan=-np.inf).argmax(0) + 1
    hit = np.arange(size)
    lost = np.isnan(readings[seed, hit])
    if detector.efficiency < 1:
        lost |= rng.random(size) >= detector.efficiency
    if detector.threshold:
        lost |= readings[seed, hit] < detector.threshold
        readings[readings < detector.threshold] = 0.0
    readings[:, lost] = strips[:, lost] = np.nan

    told = ("pitch", "offset", "scattering", "smear", "stereo", "threshold")
    columns = {name: np.full(size, getattr(detector, name)) for name in told}
    for name, step in {"left": -1, "center": 0, "right": 1}.items():
        columns[name] = readings[seed + step, hit]
        columns[f"sigma_{name}"] = sigma[seed + step, hit]
    return columns | {"strip": strips[seed, hit]}


def _digitise(detector: Detector, impact: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The readings and σ of strips, given the impact points from each: shape (strips, hits)."""
    size = impact.shape[1]
    if callable(detector.charge):
        charge = detector.charge(rng, size)
    else:
        # −ln χ²₁ has the standard Moyal distribution.
        charge = detector.charge[0] - detector.charge[1] * np.log(rng.chisquare(1, size))
    sigma = detector.sigma * rng.lognormal(0, detector.sigma_spread, impact.shape)
    readings = np.multiply(charge, detector.share(impact))
    if detector.gain_spread:
        readings *= rng.lognormal(0, detector.gain_spread, impact.shape)
    readings += sigma * as_law(detector.noise).rvs(rng, impact.shape)
    if detector.dead:
        readings[rng.random(impact.shape) < detector.dead] = np.nan
    return readings, sigma
