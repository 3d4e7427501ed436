"""The spectrum of a layer's cluster charges, for the calibration."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...arrays import Array
from .selection import sample

# The table spans a factor of e⁴ to each side, in steps of a sixth of the least bandwidth.
STEP, HALF = 0.005, 800
LOG_CHARGES: Array = STEP * np.arange(-HALF, HALF + 1.0)
# No feature of the spectrum is taken as finer than 3%, which is about how much gains vary.
MIN_BANDWIDTH = 0.03
SPARE_WIDTH = 0.8  # the table's ends lie 5 of these from its middle


@dataclass(frozen=True)
class Spectrum:
    """The density of u = log(charge / the typical one), as a smoothed histogram."""

    log_density: Array
    slope: Array
    width: float

    @classmethod
    def of(cls, log_charge: Array, seed_fraction: Array) -> Self:
        """The spectrum at any one impact point.

        How much charge is read depends on the impact point, which would widen the histogram. So
        each cluster is compared with those that have the same fraction on the seed, to 5%.
        """
        alike = (20 * (1 - seed_fraction)).clip(0, 10).astype(np.intp)
        u = log_charge - (np.bincount(alike, log_charge) / np.bincount(alike).clip(1))[alike]
        spread = np.ptp(np.quantile(sample(u), [0.16, 0.84])) / 2
        # The power −1/7 is the best for estimating a density's derivative.
        bandwidth = max(spread * len(u) ** (-1 / 7), MIN_BANDWIDTH)
        node = np.rint(u / STEP).clip(-HALF, HALF).astype(np.intp) + HALF
        counts = np.bincount(node, minlength=len(LOG_CHARGES)).astype(float)
        density = np.convolve(counts, normal(LOG_CHARGES, bandwidth), "same")
        # Every charge stays possible: one more cluster is spread over the table. It must thin out
        # toward no charge, where the likelihood of a faint cluster has a pole in 1/E.
        log_density = np.log((density + normal(LOG_CHARGES, SPARE_WIDTH)) / (len(u) + 1))
        slope = np.diff(log_density, append=log_density[-1]) / STEP
        width = np.hypot(spread, bandwidth)
        return cls(log_density.astype(np.float32), slope.astype(np.float32), width)

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """The log density and its derivative, by linear interpolation."""
        place = (u * (1 / STEP) + HALF).clip(0, 2 * HALF)
        node = np.floor(place)
        index = node.astype(np.intp)
        slope = self.slope.take(index, mode="clip")
        return self.log_density.take(index, mode="clip") + slope * (place - node) * STEP, slope


def normal(x: Array, sigma: Any) -> Array:
    """The density of a normal law of mean 0. It stops falling at 14σ, since underflow is slow."""
    return np.exp(-0.5 * np.minimum((x / sigma) ** 2, 200)) / ((2 * np.pi) ** 0.5 * sigma)
