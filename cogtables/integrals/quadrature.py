"""Adaptive quadrature of many positive integrands at once, over the whole line, in logarithms.

`scipy.integrate.quad` takes one integrand at a time, underflows in the tails, and returns zero when
a peak falls between its nodes. Here panels end on the peaks, and each panel is sampled at its ends
too, so the panel that holds the highest sample always touches a peak.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from ..arrays import Array

Index = NDArray[np.intp]

# For each panel: its integrand, its end nearer to z = 0, and its farther end.
Panels = tuple[Index, Array, Array]

# (Which integrand each row of z belongs to, z) -> (log f, quantities to average with weight f).
Integrand = Callable[[Index, Array], tuple[Array, Sequence[Array]]]

PEAK_END = 7.0  # a normal peak has fallen to 2e-11 this many widths out
FARTHEST = 1e150  # features beyond this are left out, since the laws take the square of z
GRADING = 30.0  # a panel's length over its distance from a kink: the next node is then as close
MAX_PANELS = 2000  # for one integrand
BLOCK = 12_000  # nodes evaluated at a time, so that temporaries stay in the cache
LOWEST = -1e300  # stands for log 0, and can be subtracted from itself
ROUNDING = 1e-14  # the relative error of z or of log f, after some tens of operations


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
    seek_peaks: bool = False,
) -> Integral:
    """Integrate over z, scaled so that the main peak is expected near 0 with a width near 1.

    `features` are the (position, width) of other peaks and steps, and `kinks` the points where an
    integrand is not smooth. A panel is split until its two highest Legendre terms are below
    `tolerance`. The rule is exact to twice their degree, so that estimate errs on the safe side.
    The tolerance is a part of the integral, unless it is `absolute`.
    `seek_peaks`, which costs a third more, is for integrands whose main peak may lie far from 0.
    """
    size = len(features[0][0])
    order = 32 if tolerance < 1e-7 else 20  # the cheapest, as measured
    sample = partial(_sample, integrand, order=order, seek_peaks=seek_peaks)
    with np.errstate(all="ignore"):
        owner, near, far = _first_panels(features, kinks)
        sums = sample(owner, near, far)
        while True:
            log_scale, log_unseen = sums[:2]
            top = np.full(size, LOWEST)
            np.maximum.at(top, owner, log_scale)
            height = np.exp(log_scale - top[owner])
            error, value, *moments = sums[2:] * height
            total = np.bincount(owner, value, size)
            allowed = (tolerance * (np.exp(-top) if absolute else total))[owner]
            # Splitting cannot remove the rounding errors of log f, nor that of z itself.
            rounding = ROUNDING * (value * abs(log_scale) + height * abs(near) / 10)
            rough = error > allowed + rounding
            hides_peak = np.exp(log_unseen - top[owner]) > allowed
            given_up = np.bincount(owner, minlength=size) > MAX_PANELS
            divisible = abs(far - near) > ROUNDING * abs(near)
            split = (rough | hides_peak) & divisible & ~given_up[owner]
            if not split.any():
                break
            middle = _middle(near[split], far[split])
            owner, near, far = _with_halves((owner, near, far), split, middle)
            new = slice(-2 * len(middle), None)
            sums = np.hstack([sums[:, ~split], sample(owner[new], near[new], far[new])])
        ratios = np.array([np.bincount(owner, row, size) for row in (error, *moments)]) / total
        return Integral(np.where(given_up, np.nan, top + np.log(total)), ratios[0], ratios[1:])


def _first_panels(features: Sequence[tuple[Array, Array]], kinks: Sequence[Array]) -> Panels:
    """Panels that end on the kinks, and on the centres and flanks of the features."""
    edges = [*kinks]
    for position, width in features:
        # The nodes around the main peak already see a feature that is wide for its distance.
        hidden = np.where(abs(width) < 0.15 * np.hypot(1, position), position, np.nan)
        edges += [hidden - PEAK_END * width, hidden, hidden + PEAK_END * width]
    given = np.array(edges).T
    given[~(abs(given) < FARTHEST)] = 0.0
    given = np.hstack(
        [given, np.tile([-np.inf, -PEAK_END, 0.0, PEAK_END, np.inf], (len(given), 1))]
    )
    ordered = np.sort(given)
    owner, column = np.nonzero(ordered[:, 1:] > ordered[:, :-1])
    low, high = ordered[owner, column], ordered[owner, column + 1]
    panels = owner, np.where(low < 0, high, low), np.where(low < 0, low, high)
    for kink in kinks:
        distances = [np.hypot(kink - position, width) for position, width in features]
        nearest = np.fmin.reduce([np.hypot(kink, 1), *distances])  # of the main peak and the others
        panels = _graded(panels, kink, np.fmax(nearest, ROUNDING * abs(kink)))
    return panels


def _graded(panels: Panels, kink: Array, finest: Array) -> Panels:
    """Cut panels until none is long for its distance from the kink, or for the `finest` scale.

    An integrand may vanish on a kink. A panel that starts there, and has its next node far away,
    would see nothing of a feature's tail that passes over the kink.
    """
    while True:
        owner, near, far = panels
        end = np.where(np.isinf(far), 2 * near, far)  # the scale of an infinite panel
        distances = abs(near - kink[owner]), abs(end - kink[owner])
        closest, farthest = (
            np.maximum(np.minimum(*distances), finest[owner]),
            np.maximum(*distances),
        )
        long = farthest > GRADING * closest
        if not long.any():
            return panels
        side = np.sign((near + end) / 2 - kink[owner])
        middle = kink[owner] + side * np.sqrt(closest) * np.sqrt(farthest)
        panels = _with_halves(panels, long, middle[long])


def _with_halves(panels: Panels, split: NDArray[np.bool_], middle: Array) -> Panels:
    """The panels that stay whole, followed by both parts of those that are split."""
    owner, near, far = panels
    return (
        np.r_[owner[~split], owner[split], owner[split]],
        np.r_[near[~split], near[split], middle],
        np.r_[far[~split], middle, far[split]],
    )


def _middle(near: Array, far: Array) -> Array:
    """Where to split: geometrically if a panel spans many scales, as power-law tails need."""
    inner = np.maximum(abs(near), 1.0)
    geometric = np.copysign(np.sqrt(inner * abs(far)), far)
    finite = np.where(abs(far) > 16 * inner, geometric, (near + far) / 2)
    return np.where(np.isinf(far), 4 * near, finite)


def _sample(
    integrand: Integrand, owner: Index, near: Array, far: Array, order: int, seek_peaks: bool
) -> Array:
    """Rows over the panels: a log scale; the log of what a peak between the nodes could hold; and
    in units of the scale, the error, the integral and the moments."""
    nodes, weights, highest = _lobatto(order)
    # An infinite panel is mapped by z = near / (1 − node). The node at infinity counts for nothing.
    stretch = np.r_[1 / (1 - nodes[:-1]), 2 / (1 - nodes[-2])]
    log_jacobian = np.r_[2 * np.log(stretch[:-1]), -np.inf]
    blocks = []
    for start in range(0, len(owner), BLOCK // order):
        block = slice(start, start + BLOCK // order)
        infinite = np.isinf(far[block])
        length = np.where(infinite, near[block], far[block] - near[block])
        z = near[block, None] + length[:, None] * nodes
        z[:, -1] = far[block]
        z[infinite] = length[infinite, None] * stretch
        # The ends are drawn in by their rounding, so that a jump on one is seen from this side.
        for end, neighbour in (0, 1), (-1, -2):
            shift = ROUNDING * abs(z[:, end]) + 1 / FARTHEST  # also where the end is zero
            z[:, end] += np.clip((z[:, neighbour] - z[:, end]) / 2, -shift, shift)
        log_f, quantities = integrand(owner[block], z)
        unseen = _log_unseen(z, log_f, infinite) if seek_peaks else np.full(len(z), -np.inf)
        log_f[infinite] += log_jacobian
        scale = np.maximum(log_f.max(axis=1), LOWEST)
        # The floor keeps clear of subnormal numbers, which are slow.
        f = np.exp(np.maximum(log_f - scale[:, None], -200.0)) * abs(length)[:, None]
        # Unlike BLAS, einsum sums a row in the same order wherever it stands in the block.
        error = sum(abs(np.einsum("pn,n->p", f, row)) for row in highest)
        integrals = (np.einsum("pn,n->p", g, weights) for g in (f, *(f * q for q in quantities)))
        blocks.append(np.array([scale, unseen, error, *integrals]))
    return np.hstack(blocks)


def _log_unseen(z: Array, log_f: Array, infinite: NDArray[np.bool_]) -> Array:
    """For each panel, the log of the integral of its highest peak that no node sees, or −inf.

    Far out in a tail, peaks lie between those of the laws, and the nodes can miss one by so much
    that it looks negligible beside another. But a parabola through three values of log f finds it.
    """
    rises = np.diff(log_f)
    # The nodes next to such a peak are a summit among their neighbours, or the end of a panel.
    suspect = (rises[:, :-1] > 0) & (rises[:, 1:] <= 0)
    suspect[:, 0] |= rises[:, 0] <= 0
    suspect[:, -1] |= rises[:, -1] > 0
    panel, first = suspect.nonzero()
    z0, z1, z2 = (z[panel, first + i] for i in range(3))
    f0, f1, f2 = (log_f[panel, first + i] for i in range(3))

    # The parabola is f1 + slope·u − bend·u², where u = (z − z1)/(z2 − z0).
    u0, u2 = (z0 - z1) / (z2 - z0), (z2 - z1) / (z2 - z0)
    bend = (f0 - f1) / u0 - (f2 - f1) / u2
    slope = (f2 - f1) / u2 + bend * u2
    summit = slope / (2 * bend)
    peak = f1 + slope * summit / 2 - 100 * ROUNDING * (abs(f0) + abs(f2))
    open_ended = infinite[panel] & (first == suspect.shape[1] - 1)
    within = (bend > 0) & (summit > u0) & ((summit < u2) | open_ended)
    unseen = within & (peak > np.maximum(np.maximum(f0, f1), f2) + 1)  # by a factor e

    result = np.full(len(z), -np.inf)
    log_width = np.log(abs(z2 - z0) * np.sqrt(np.pi / bend))
    np.maximum.at(result, panel[unseen], (peak + log_width)[unseen])
    return result


@cache
def _lobatto(order: int) -> tuple[Array, Array, Array]:
    """Gauss–Lobatto nodes and weights on [0, 1], and the rows that give the highest two terms."""
    last = legendre.Legendre.basis(order - 1)
    nodes = np.r_[-1, np.sort(last.deriv().roots().real), 1]
    weights = 1 / (order * (order - 1) * last(nodes) ** 2)
    highest = np.linalg.inv(legendre.legvander(nodes, order - 1))[-2:]
    return (nodes + 1) / 2, weights, highest / np.sqrt(order)
