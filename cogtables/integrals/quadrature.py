"""Adaptive quadrature of many positive integrands at once, over the whole line, in logarithms.

`scipy.integrate.quad` takes one integrand at a time, underflows in the tails, and returns zero when
a peak falls between its nodes. Here panels end on the peaks, and each panel is sampled at its ends
too, so the panel that holds the highest sample always touches the highest peak.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from ..arrays import Array

Index = NDArray[np.intp]

# (Which integrand each row of z belongs to, z) -> (log f, quantities to average with weight f).
Integrand = Callable[[Index, Array], tuple[Array, Sequence[Array]]]

REACH = 7.0  # a normal peak has fallen to 2e-11 this many widths out
MAX_PANELS = 2000  # for one integrand
BLOCK = 12_000  # nodes evaluated at a time, so that temporaries stay in the cache
LOWEST = -1e300


class Integral(NamedTuple):
    """Logarithms of integrals (NaN if not converged), their relative errors, and weighted means."""

    log: Array
    error: Array
    means: Array


def integrate(
    integrand: Integrand,
    features: Sequence[tuple[Array, Array]],
    kinks: Sequence[Array],
    tolerance: float,
    *,
    absolute: bool = False,
) -> Integral:
    """Integrate over z, scaled so that the main peak is expected near 0 with a width near 1.

    `features` are the (position, width) of other peaks and steps, and `kinks` the points where an
    integrand is not smooth. A panel is split until its two highest Legendre terms are below
    `tolerance`. The rule is exact to twice their degree, so that estimate errs on the safe side.
    """
    size = len(features[0][0])
    order = 32 if tolerance < 1e-7 else 20
    with np.errstate(all="ignore"):
        owner, near, far = _first_panels(features, kinks)
        sums = _sample(integrand, owner, near, far, order)
        while True:
            top = np.full(size, LOWEST)
            np.maximum.at(top, owner, sums[0])
            error, value, *moments = sums[1:] * np.exp(sums[0] - top[owner])
            total = np.bincount(owner, value, size)
            allowed = tolerance * (np.exp(-top) if absolute else total)
            # Splitting cannot remove the rounding errors of log f and of z.
            rounding = 1e-14 * value * (abs(sums[0]) + abs(near))
            given_up = np.bincount(owner, minlength=size) > MAX_PANELS
            split = (error > allowed[owner] + rounding) & ~given_up[owner]
            if not split.any():
                break
            middle = _middle(near[split], far[split])
            halves = np.tile(owner[split], 2), np.r_[near[split], middle], np.r_[middle, far[split]]
            sums = np.hstack([sums[:, ~split], _sample(integrand, *halves, order)])
            owner, near, far = (
                np.r_[old[~split], new] for old, new in zip((owner, near, far), halves, strict=True)
            )
        ratios = np.array([np.bincount(owner, row, size) for row in (error, *moments)]) / total
        return Integral(np.where(given_up, np.nan, top + np.log(total)), ratios[0], ratios[1:])


def _first_panels(
    features: Sequence[tuple[Array, Array]], kinks: Sequence[Array]
) -> tuple[Index, Array, Array]:
    """Each panel's integrand, its end nearer to z = 0, and its farther end."""
    edges = [*kinks]
    for position, width in features:
        # The nodes around the main peak already see a feature that is wide for its distance.
        hidden = np.where(abs(width) < 0.15 * np.hypot(1, position), position, np.nan)
        edges += [hidden - REACH * width, hidden, hidden + REACH * width]
    given = np.array(edges).T
    given[~(abs(given) < 1e30)] = 0.0
    fixed = np.tile([-np.inf, -REACH, 0.0, REACH, np.inf], (len(given), 1))
    ordered = np.sort(np.hstack([given, fixed]))
    owner, column = np.nonzero(ordered[:, 1:] > ordered[:, :-1])
    low, high = ordered[owner, column], ordered[owner, column + 1]
    return owner, np.where(low < 0, high, low), np.where(low < 0, low, high)


def _middle(near: Array, far: Array) -> Array:
    """Where to split: geometrically if a panel spans many scales, as power-law tails need."""
    inner = np.maximum(abs(near), 1.0)
    geometric = np.copysign(np.sqrt(inner * abs(far)), far)
    finite = np.where(abs(far) > 16 * inner, geometric, (near + far) / 2)
    return np.where(np.isinf(far), 4 * near, finite)


def _sample(integrand: Integrand, owner: Index, near: Array, far: Array, order: int) -> Array:
    """Rows over the panels: a log scale, then in its units the error, integral and moments."""
    nodes, weights, highest = _lobatto(order)
    # An infinite panel is mapped by z = near / (1 − node). The node at infinity counts for nothing.
    stretch = np.r_[1 / (1 - nodes[:-1]), 1.0]
    log_jacobian = np.r_[2 * np.log(stretch[:-1]), -np.inf]
    blocks = []
    for start in range(0, len(owner), BLOCK // order):
        block = slice(start, start + BLOCK // order)
        infinite = np.isinf(far[block])
        length = np.where(infinite, near[block], far[block] - near[block])
        z = near[block, None] + length[:, None] * nodes
        z[infinite] = length[infinite, None] * stretch
        log_f, quantities = integrand(owner[block], z)
        log_f[infinite] += log_jacobian
        scale = np.maximum(log_f.max(axis=1), LOWEST)
        # The floor keeps clear of subnormal numbers, which are slow.
        f = np.exp(np.maximum(log_f - scale[:, None], -200.0)) * abs(length)[:, None]
        # Unlike BLAS, einsum sums a row in the same order wherever it stands in the block.
        error = sum(abs(np.einsum("pn,n->p", f, row)) for row in highest)
        integrals = (np.einsum("pn,n->p", g, weights) for g in (f, *(f * q for q in quantities)))
        blocks.append(np.array([scale, error, *integrals]))
    return np.hstack(blocks)


@cache
def _lobatto(order: int) -> tuple[Array, Array, Array]:
    """Gauss–Lobatto nodes and weights on [0, 1], and the rows that give the highest two terms."""
    last = legendre.Legendre.basis(order - 1)
    nodes = np.r_[-1, np.sort(last.deriv().roots().real), 1]
    weights = 1 / (order * (order - 1) * last(nodes) ** 2)
    highest = np.linalg.inv(legendre.legvander(nodes, order - 1))[-2:]
    # The ends are drawn in a little, so that a jump on an edge is seen from the right side.
    return np.clip((nodes + 1) / 2, 1e-13, 1 - 1e-13), weights, highest / np.sqrt(order)
