"""Simulated clusters and tracks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...errors import InputError
from ..geometry import find_views, levers, parameter_names
from ..hits import Hits, concatenate, numbers
from .detector import Detector
from .readout import read_out

MAX_MOVE = 5.0  # pitches: how far a term of the model moves a track


def simulate_clusters(
    detector: Detector,
    size: int,
    *,
    slopes: ArrayLike = 0.0,
    whole: bool = False,
    random_state: Any = None,
) -> tuple[Hits, Array]:
    """Clusters at uniform impact points, and those points in pitches from the seed's centre.

    `slopes` and `whole` are as in `simulate_tracks`.
    """
    rng = np.random.default_rng(random_state)
    impact = rng.uniform(-0.5, 0.5, size)
    slope = rng.uniform(*_range(slopes), size) if np.any(slopes) else np.zeros(size)
    position = detector.offset + detector.pitch * impact
    hits = read_out(detector, position, np.array([slope, np.zeros(size)]), whole, rng)
    return hits, impact - hits.strip


def simulate_tracks(
    detector: Detector | Sequence[Detector],
    size: int,
    *,
    z: ArrayLike = (-1.0, -0.6, -0.2, 0.2, 0.6, 1.0),
    model: str = "line",
    beam: float = MAX_MOVE,
    slopes: ArrayLike | None = None,
    whole: bool = False,
    random_state: Any = None,
) -> tuple[Hits, Array]:
    """The hits of `size` tracks through layers at `z`, and the tracks' true parameters.

    Given a detector for each z, the hits name their layers 0, 1, ... The beam has a half-width of
    `beam` pitches, and each further term of the model moves a track by up to five. So the impact
    points are uniform and all but independent. The parameters are those before any kink.

    `slopes` spreads the slope at the middle of the telescope evenly: from −slopes to slopes, or
    between two numbers. A thickness needs z in the unit of the pitch. The hits have three strips,
    or their `whole` clusters.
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
    half = np.ptp(z) / 2 or 1
    if slopes is not None:
        coefficients[:, 1] = half * rng.uniform(*_range(slopes), (views.count, size))
    powers = np.vander((z - z.mean()) / half, terms, increasing=True)
    paths = powers @ coefficients
    tangents = (powers[:, :-1] * np.arange(1, terms) / half) @ coefficients[:, 1:]
    truth = np.hstack([_parameters(z, path, terms) for path in paths])

    for lever, layer in zip(levers(z, z).T, layers, strict=True):
        if layer.scattering:
            kink = rng.normal(0, layer.scattering, (views.count, 1, size))
            paths += kink * lever[:, None]
            tangents += kink * (lever[:, None] > 0)
    direction = views.directions(np.array([each.stereo + each.rotation for each in layers], float))
    if np.isnan(direction).any():
        raise InputError("a second view needs layers at two values of z, and so does the first")
    positions = np.einsum("lv,vlt->lt", direction, paths)
    across = np.einsum("lv,vlt->lt", direction, tangents)
    along = np.sqrt(((tangents**2).sum(0) - across**2).clip(0))
    crossings = zip(layers, positions, np.stack([across, along], 1), strict=True)
    hits = concatenate([read_out(*crossing, whole, rng) for crossing in crossings])
    track, plane = np.divmod(np.arange(len(hits)), len(z))
    hits = hits[plane * size + track]
    return replace(hits, track=track, z=z[plane], layer="" if alike else plane), truth


def _range(slopes: ArrayLike) -> tuple[float, float]:
    ends = numbers("slopes", slopes).ravel()
    if len(ends) not in (1, 2) or not np.isfinite(ends).all():
        raise InputError(
            f"slopes must be the largest slope, or the lowest and highest: not {slopes!r}"
        )
    ends = np.append(ends, -ends)[:2]
    return ends.min(), ends.max()


def _parameters(z: Array, positions: Array, terms: int) -> Array:
    """The polynomials through these positions, a row for each track."""
    design = np.vander(z, terms, increasing=True)
    scale = abs(design).max(0).clip(1e-300)
    return np.linalg.lstsq(design / scale, positions, rcond=None)[0].T / scale
