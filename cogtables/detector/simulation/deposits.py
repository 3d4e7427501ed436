"""Where a particle frees charge in a sensor, and where that charge drifts to.

The proportions are those of 300 µm of silicon, in which the most probable loss is 84 keV and
Landau's ξ is 5.3 keV (Review of Particle Physics, "Passage of particles through matter").
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from .detector import Detector

XI = 0.64  # over the scale of the Moyal distribution that has the same width at half its height
BINDING = 1.1  # the further spread of the loss, in ξ, that comes of the atoms' inner shells
HARD = 4.0  # collisions in a crossing that are followed singly: those above ξ/HARD
HARDEST = 200.0  # in ξ. An electron of more energy leaves the sensor with most of it.
PEAK = np.log(HARD) + 0.7  # what those collisions add to the most probable loss, in ξ
# An electron with the most probable loss as its energy goes 52 µm, and the range grows as a power
# of the energy (Kanaya and Okayama, J. Phys. D 5 (1972) 43).
RANGE, RANGE_POWER = 52 / 300, 1.67
STEPS, DEFLECTION = 6, 0.5  # of its path, and radians in each: it ends with its direction lost
MIN_SLICES, SLICES_A_PITCH = 8, 16


class Deposit(NamedTuple):
    """Some particles' `charge`, which arrives at `x` from where they cross the mid-plane."""

    particle: Any
    x: Array
    charge: Array


def total_charge(detector: Detector, size: int, rng: np.random.Generator) -> Any:
    """What particles at normal incidence leave, without straggling."""
    if callable(detector.charge):
        return detector.charge(rng, size)
    # −ln χ²₁ has the standard Moyal distribution.
    return detector.charge[0] - detector.charge[1] * np.log(rng.chisquare(1, size))


def widest(detector: Detector, slopes: Array) -> float:
    """The most pitches that the charge of any of these tracks is spread over."""
    width = detector.thickness * (slopes[0] + detector.lorentz) / detector.pitch
    return float(abs(width).max(initial=0))


def deposits(detector: Detector, slopes: Array, rng: np.random.Generator) -> Iterator[Deposit]:
    """The charge of particles with these slopes, across the strips and along them."""
    size, thickness = slopes.shape[1], detector.thickness
    path = np.sqrt(1 + (slopes**2).sum(0)) if thickness else np.ones(size)
    slices = MIN_SLICES + int(SLICES_A_PITCH * widest(detector, slopes))
    if detector.straggling or detector.delta_rays:
        assert not callable(detector.charge)
        peak, xi = detector.charge[0], XI * detector.charge[1]
        # Soft collisions are many. Their sum has a gamma distribution in a slice of any length.
        mean, variance = peak - PEAK * xi, (BINDING**2 + 1 / HARD) * xi**2
        soft = rng.gamma(mean**2 / variance * path / slices, variance / mean, (slices, size))
        yield from _hard_collisions(detector, slopes, path, peak, xi, rng)
    else:
        soft = np.broadcast_to(total_charge(detector, size, rng) * path / slices, (slices, size))
    for depth, charge in zip((np.arange(slices) + 0.5) / slices - 0.5, soft, strict=True):
        yield Deposit(np.arange(size), thickness * depth * (slopes[0] + detector.lorentz), charge)


def _hard_collisions(
    detector: Detector, slopes: Array, path: Array, peak: float, xi: float, rng: np.random.Generator
) -> Iterator[Deposit]:
    """Rutherford's spectrum, ξ/E² for each crossing. Places (x, y, depth) are in thicknesses."""
    particle = np.arange(len(path)).repeat(rng.poisson(HARD * path))
    energy = xi / rng.uniform(1 / HARDEST, HARD, len(particle))
    track = np.vstack([slopes, np.ones(len(path))])[:, particle]
    place = track * rng.uniform(-0.5, 0.5, len(particle))

    def arriving(place: Array, charge: Array) -> Deposit:
        return Deposit(
            particle, detector.thickness * (place[0] + detector.lorentz * place[2]), charge
        )

    if not detector.delta_rays:
        yield arriving(place, energy)
        return
    # A slow electron starts at right angles to the track.
    step = RANGE * (energy / peak) ** RANGE_POWER / STEPS
    heading = np.cross(track, rng.normal(size=track.shape), axis=0)
    inside = np.ones(len(particle), bool)
    for _ in range(STEPS):
        heading /= np.linalg.norm(heading, axis=0)
        middle = place + step * heading / 2
        inside &= abs(middle[2]) < 0.5
        yield arriving(middle, inside * energy / STEPS)
        place = place + step * heading
        heading += rng.normal(0, DEFLECTION, heading.shape)
