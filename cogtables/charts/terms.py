"""The terms of a mixture: given one component of each strip's noise, a hit has normal noise."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ..noise import STRIPS
from .grid import Arrays
from .hit import Hit, Values

NORMAL = np.array([[1.0, 1.0, 0.0]])  # a law is a row of weight, width and mean for each component


def laws_of(arrays: Arrays) -> list[Values]:
    laws = [arrays[f"components/{strip}"] for strip in STRIPS]
    if not all(law.size and law.shape[1:] == (3,) for law in laws):
        raise ValueError("a law is not rows of weight, width and mean")
    return laws


def terms(laws: list[Values], estimator: str, hit: Hit) -> Iterator[tuple[float, Hit]]:
    """The weight and the Gaussian hit for each choice of components of the strips that are read."""
    one, two, three = laws
    one, three = NORMAL if estimator == "xg2l" else one, NORMAL if estimator == "xg2r" else three
    return (term_of(hit, *components) for components in product(one, two, three))


def term_of(hit: Hit, *components: Values) -> tuple[float, Hit]:
    """The hit with the components' means in its signals, and their widths in its σ."""
    weights, (w1, w2, w3), (m1, m2, m3) = np.transpose(components)
    signals = hit.a1 + m1 * hit.sigma1, hit.a2 + m2, hit.a3 + m3 * hit.sigma3
    sigmas = w1 * hit.sigma1, w3 * hit.sigma3
    return weights.prod(), Hit._make([hit.x, *(v / w2 for v in signals + sigmas), hit.unit * w2])


def lesser_sums(hit: Hit) -> tuple[Values, Values]:
    """The means and standard deviations of three sums that the denominator of `xg2` is never below.

    They are x2 + x1, x2 + x3, and x2 plus the mean of x1 and x3 that has the least noise.
    """
    v1, v3 = hit.sigma1**2, hit.sigma3**2
    means = np.array([hit.a1, hit.a3, (v3 * hit.a1 + v1 * hit.a3) / (v1 + v3)])
    variances = np.array([v1, v3, v1 * v3 / (v1 + v3)])
    return hit.a2 + means, np.sqrt(1 + variances)
