"""Normal noise."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .law import LOG_ROOT_2PI


@dataclass(frozen=True)
class Gaussian:
    """Normal noise of standard deviation σ."""

    peaks = ((0.0, 1.0),)

    def logpdf(self, z: Array) -> Array:
        return -0.5 * z * z - LOG_ROOT_2PI

    def score(self, z: Array) -> Array:
        return -z

    def cdf(self, z: Array) -> Array:
        from scipy.special import ndtr

        return ndtr(z)

    def logcdf(self, z: Array) -> Array:
        from scipy.special import log_ndtr

        return log_ndtr(z)

    def rvs(self, rng: "np.random.Generator", size: int | tuple[int, ...]) -> Array:
        return rng.standard_normal(size)
