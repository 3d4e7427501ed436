"""What the charts share: a hit, its mirror image, and the line of readings that give its x."""

from typing import NamedTuple

import numpy as np

Values = np.ndarray  # real, or complex during a complex step of the kernel's twin


class Hit(NamedTuple):
    """Signals and the neighbours' noise in terms of `unit`, the σ of the seed strip."""

    x: Values
    a1: Values
    a2: Values
    a3: Values
    sigma1: Values
    sigma3: Values
    unit: Values

    @classmethod
    def of(cls, points: Values) -> "Hit":
        """From an array with the rows `arrays.COLUMNS`."""
        x, a1, a2, a3, sigma1, sigma, sigma3 = points
        return cls(x, a1 / sigma, a2 / sigma, a3 / sigma, sigma1 / sigma, sigma3 / sigma, sigma)

    @property
    def mirror(self) -> "Hit":
        return Hit(-self.x, self.a3, self.a2, self.a1, self.sigma3, self.sigma1, self.unit)

    @property
    def two_strips(self) -> "Hit":
        """The hit whose `xg3` is this one's `xg2r`: its left strip reads exactly zero."""
        return self._replace(a3=0 * self.a3, sigma3=0 * self.sigma3)

    def as_xg3(self, estimator: str) -> "Hit":
        """The hit whose `xg3` is this one's `xg3` or `xg2r`, or the mirror of its `xg2l`."""
        if estimator == "xg3":
            return self
        return self.two_strips if estimator == "xg2r" else self.mirror.two_strips


class Line(NamedTuple):
    """In units of their noise, the signals lie t off the line of x, and h along it from zero."""

    t: Values
    h: Values
    rate: Values  # the angle by which the line turns per unit of x
    variance: Values  # of x1 − x3 − x·(x1 + x2 + x3)


def line(hit: Hit) -> Line:
    """The line on which (x1 − x3) / (x1 + x2 + x3) equals x."""
    x, a1, a2, a3, sigma1, sigma3, _ = hit
    c1, c3 = (1 - x) * sigma1**2, (1 + x) * sigma3**2
    variance = (1 - x) * c1 + x * x + (1 + x) * c3
    area = np.sqrt(sigma1**2 + sigma3**2 + 4 * (sigma1 * sigma3) ** 2)
    t = ((x - 1) * a1 + x * a2 + (x + 1) * a3) / np.sqrt(variance)
    h = ((x + 2 * c3) * a1 + (c1 + c3) * a2 + (2 * c1 - x) * a3) / (area * np.sqrt(variance))
    return Line(t, h, area / variance, variance)
