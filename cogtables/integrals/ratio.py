"""The density and distribution of the ratio x1 / (x1 + x2), from which every estimator follows.

A `Strip` is one reading, a + σ·noise, for many hits. With an `opposite` neighbour, only the
events in which x1 exceeds its reading count: that is one branch of `xg2`.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..noise import Law
from .intervals import log_inside, log_outside
from .quadrature import Index, Integral, integrate


class Strip(NamedTuple):
    law: Law
    a: Array
    sigma: Array

    @property
    def centre(self) -> Array:
        """The most likely reading."""
        return self.a + self.sigma * self.law.peaks[0][0]

    @property
    def width(self) -> Array:
        """The width of the reading's main peak."""
        return self.sigma * self.law.peaks[0][1]


class Line(NamedTuple):
    """A strip's noise, in units of its σ, as a linear function of the variable of integration."""

    law: Law
    offset: Array
    slope: Array

    @classmethod
    def of(cls, strip: Strip, start: Array, step: Array) -> "Line":
        """The line along which the strip reads start + step·z."""
        return cls(strip.law, (start - strip.a) / strip.sigma, step / strip.sigma)

    def at(self, owner: Index, z: Array) -> Array:
        return self.offset[owner, None] + self.slope[owner, None] * z

    @property
    def features(self) -> list[tuple[Array, Array]]:
        """Where in z the law's peaks lie, and their widths."""
        return [((c - self.offset) / self.slope, w / self.slope) for c, w in self.law.peaks]


def density(
    x: Array, one: Strip, two: Strip, opposite: Strip | None, tolerance: float, gradient: bool
) -> Integral:
    """∫ |s| P1(xs) P2((1−x)s) F3(xs) ds. The means are d log/d(x, a1, a2, a3), if asked for."""
    m = np.maximum(1.0, abs(x))  # s is scaled by m, so that nothing overflows
    alpha, beta = x / m, (1 - x) / m

    # The integrand's peak if the noise were normal. Far down its tail, F3 pulls like a density.
    precision = (alpha / one.width) ** 2 + (beta / two.width) ** 2
    peak = (alpha * one.centre / one.width**2 + beta * two.centre / two.width**2) / precision
    if opposite:
        shortfall = np.maximum(opposite.centre - alpha * peak, 0.0)
        peak = peak + alpha * shortfall / (precision * opposite.width**2 + alpha**2)
    width = precision**-0.5

    first, second = (Line.of(s, c * peak, c * width) for s, c in ((one, alpha), (two, beta)))
    third = opposite and Line.of(opposite, alpha * peak, alpha * width)

    def integrand(owner: Index, z: Array) -> tuple[Array, list[Array]]:
        s = peak[owner, None] + width[owner, None] * z
        n1, n2 = first.at(owner, z), second.at(owner, z)
        log_f = np.log(abs(s)) + one.law.logpdf(n1) + two.law.logpdf(n2)
        if third:
            n3 = third.at(owner, z)
            log_wins = third.law.logcdf(n3)
            log_f += log_wins
        if not gradient:
            return log_f, []
        d1 = -one.law.score(n1) / one.sigma[owner, None]
        d2 = -two.law.score(n2) / two.sigma[owner, None]
        d3 = np.zeros_like(z)
        if opposite:
            d3 = -_hazard(opposite.law, n3, log_wins) / opposite.sigma[owner, None]
        return log_f, [s / m[owner, None] * (d2 - d1 - d3), d1, d2, d3]

    features = first.features + second.features + (third.features if third else [])
    result = integrate(integrand, features, [-peak / width], tolerance)
    jacobian = np.log(width) - np.log(one.sigma) - np.log(two.sigma) - 2 * np.log(m)
    return result._replace(log=result.log + jacobian)


def _hazard(law: Law, n: Array, log_cdf: Array) -> Array:
    """p(n) / F(n). Where their logarithms are too large to subtract, the score is its limit."""
    return np.where(log_cdf < -1e8, law.score(n), np.exp(law.logpdf(n) - log_cdf))


def probability(
    x: Array,
    one: Strip,
    two: Strip,
    opposite: Strip | None,
    tolerance: float,
    *,
    below: bool = True,
    absolute: bool = True,
) -> Integral:
    """The probability that the ratio lies below x, or above it: an integral over x1.

    Given x1, the ratio lies beyond x, seen from zero, if x2 lies between the pole −x1 and the level
    x1·(1 − x)/x. An `absolute` tolerance is the cheaper, but does not resolve small probabilities.
    """
    x = np.where(abs(x) < 1e-100, 1e-100, x)  # as good as zero, and 1/x² is still finite
    beyond = (x < 0) == below
    start, step = one.centre, one.width
    own = Line.of(one, start, step)
    pole = Line.of(two, -start, -step)
    level = Line.of(two, start * ((1 - x) / x), step * ((1 - x) / x))
    third = opposite and Line.of(opposite, start, step)
    log_scale = np.log(abs(x)) + np.log(two.sigma)  # the two ends lie |x1| over this scale apart

    def plain_chance(owner: Index, z: Array) -> Array:
        between = abs(two.law.cdf(level.at(owner, z)) - two.law.cdf(pole.at(owner, z)))
        chance = np.where(beyond[owner, None], between, np.maximum(1 - between, 0.0))
        return np.log(chance * third.law.cdf(third.at(owner, z)) if third else chance)

    def careful_chance(owner: Index, z: Array) -> Array:
        ends = level.at(owner, z), pole.at(owner, z)
        low, high = np.minimum(*ends), np.maximum(*ends)
        log_length = (
            np.log(abs(start[owner, None] + step[owner, None] * z)) - log_scale[owner, None]
        )
        inside, log_chance = beyond[owner], np.empty_like(z)
        log_chance[inside] = log_inside(two.law, low[inside], high[inside], log_length[inside])
        log_chance[~inside] = log_outside(two.law, low[~inside], high[~inside])
        return log_chance + third.law.logcdf(third.at(owner, z)) if third else log_chance

    def integrand(owner: Index, z: Array) -> tuple[Array, list[Array]]:
        log_weight = one.law.logpdf(own.at(owner, z)) + np.log(own.slope[owner, None])
        return log_weight + (plain_chance if absolute else careful_chance)(owner, z), []

    features = own.features + pole.features + level.features + (third.features if third else [])
    kinks = [-start / step]  # where x1 = 0
    return integrate(
        integrand, features, kinks, tolerance, absolute=absolute, seek_peaks=not absolute
    )


def over_third_strip(
    inner: Callable[[Array, Strip, Strip], Integral],
    x: Array,
    one: Strip,
    two: Strip,
    three: Strip,
    tolerance: float,
    *,
    absolute: bool,
    cumulative: bool,
) -> Integral:
    """Average `inner` over x3, for `xg3` is the ratio of the two readings x1 − x3 and x2 + 2·x3.

    `inner` is a probability if `cumulative`, and else a density.
    """
    m = np.maximum(1.0, abs(x))
    alpha, beta, gamma = x / m, (1 - x) / m, (1 + x) / m

    def match(c1: float, w1: float, c2: float, w2: float) -> tuple[Array, Array]:
        """γ·x3 for which the ratio is x when strips 1 and 2 sit on these peaks, and its spread."""
        centre = beta * (one.a + c1 * one.sigma) - alpha * (two.a + c2 * two.sigma)
        return centre, np.hypot(beta * w1 * one.sigma, alpha * w2 * two.sigma)

    matches = [match(*p1, *p2) for p1, p2 in product(one.law.peaks, two.law.peaks)]
    start, step = three.centre, three.width
    if not cumulative:  # a density's tail lies between the two peaks, where it is too small to see
        centre, spread = matches[0]
        variance = spread**2 + (gamma * step) ** 2
        start = start + (centre - gamma * start) * gamma * step**2 / variance
        step = step * spread / np.sqrt(variance)
    own = Line.of(three, start, step)

    def integrand(owner: Index, z: Array) -> tuple[Array, list[Array]]:
        x3 = (start[owner, None] + step[owner, None] * z).ravel()
        each = np.repeat(owner, z.shape[1])
        result = inner(
            x[each],
            Strip(one.law, one.a[each] - x3, one.sigma[each]),
            Strip(two.law, two.a[each] + 2 * x3, two.sigma[each]),
        )
        weight = three.law.logpdf(own.at(owner, z)) + np.log(own.slope[owner, None])
        means = [mean.reshape(z.shape) for mean in result.means]
        if means:
            means[3] = 2 * means[2] - means[1]
        return result.log.reshape(z.shape) + weight, means

    others = [((c / gamma - start) / step, w / (gamma * step)) for c, w in matches]
    small = cumulative and not absolute
    if small:  # a small probability may lie where the sum changes sign
        for (c1, w1), (c2, w2) in product(one.law.peaks, two.law.peaks):
            pole = -(one.a + c1 * one.sigma) - (two.a + c2 * two.sigma)
            others.append(((pole - start) / step, np.hypot(w1 * one.sigma, w2 * two.sigma) / step))
    features = own.features + others
    return integrate(integrand, features, [], tolerance, absolute=absolute, seek_peaks=small)
