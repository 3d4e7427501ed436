"""Invert a distribution function for many hits at once.

The points have a probability q in place of x: that below the x which is sought, or `from_above`.
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..arrays import Array

MAX_STEPS = 120  # over twice what bisection alone needs to reach the rounding of a float
FAR_TAIL = 1e-4  # below this, the integrals' absolute 1e-9 is more than 1e-5 of a probability

Function = Callable[[Array], Array]


def quantile(
    function: Function,
    points: Array,
    from_above: bool,
    x_range: Sequence[float] = (-np.inf, np.inf),
) -> Array:
    """The x at which `function`, a cdf or sf, is q; or NaN if there is none in `x_range`.

    The search is over the angle arctan x, in which the 1/x tails are straight.
    """
    q, sign = points[0], -1 if from_above else 1
    low, high = x_range

    def miss(angle: Array, which: np.ndarray) -> Array:
        x = np.clip(np.tan(angle), low, high)
        return sign * (function(np.vstack([x, points[1:, which]])) - q[which])

    def end(x: float) -> tuple[Array, Array]:
        angle = np.full_like(q, np.arctan(x))
        limit = float(sign * x > 0)
        return angle, miss(angle, np.arange(len(q))) if np.isfinite(x) else sign * (limit - q)

    angle = _root(miss, *end(low), *end(high), 1e-12 * np.minimum(q, 1 - q))
    return np.clip(np.tan(angle), low, high)


def exact_quantile(
    integral: Callable[[str, Array], Array], points: Array, from_above: bool
) -> Array:
    """The x for any q between 0 and 1, given the `integral` for a quantity's name and points."""
    q, x = points[0], np.empty(points.shape[1])
    own, opposite = ("sf", "cdf") if from_above else ("cdf", "sf")
    small, large = q < FAR_TAIL, 1 - q < FAR_TAIL
    bulk = ~(small | large)
    x[bulk] = quantile(partial(integral, own), points[:, bulk], from_above)
    x[small] = _tail_quantile(partial(integral, f"log{own}"), points[:, small], from_above)
    rest = np.vstack([1 - q, points[1:]])[:, large]
    x[large] = _tail_quantile(partial(integral, f"log{opposite}"), rest, not from_above)
    return x


def _tail_quantile(log_tail: Function, points: Array, from_above: bool) -> Array:
    """The x at which `log_tail` is log q; or ±inf if that is beyond the largest float.

    The search is over u = asinh(asinh x), which brings all floats within ±7.3. It compares depths
    √(−log probability), which are straight in x where the tail is a normal one.
    """
    depth, sign = np.sqrt(-np.log(points[0])), 1 if from_above else -1

    def miss(u: Array, which: np.ndarray) -> Array:
        x = sign * np.sinh(np.sinh(u))
        return np.sqrt(-log_tail(np.vstack([x, points[1:, which]]))) - depth[which]

    last = np.full_like(depth, np.arcsinh(np.arcsinh(0.999 * sys.float_info.max)))
    at_last = miss(last, np.arange(len(depth)))
    u = _root(miss, -last, -depth, last, at_last, 1e-8 / depth)  # 2e-8 of the probability
    return sign * np.where(at_last < 0, np.inf, np.sinh(np.sinh(u)))


def _root(
    miss: Callable[[Array, np.ndarray], Array],
    a: Array,
    fa: Array,
    b: Array,
    fb: Array,
    tolerance: Array,
) -> Array:
    """Where `miss`, which rises from fa at a to fb at b, is within `tolerance` of zero; or NaN.

    This is Chandrupatla's method (Adv. Eng. Softw. 28 (1997) 145). It keeps a bracket, so the flat
    gap of `xg2` does it no harm. The newest point is a, and c is the one that it replaced.
    """
    root, fraction = np.full_like(a, np.nan), np.full_like(a, 0.5)
    which, going = np.arange(len(a)), (fa <= 0) & (fb >= 0)
    with np.errstate(all="ignore"):
        for _ in range(MAX_STEPS):
            which = which[going]
            a, b, fa, fb, fraction = (v[going] for v in (a, b, fa, fb, fraction))
            if not which.size:
                break
            trial = a + fraction * (b - a)
            f = miss(trial, which)
            same_side = (f > 0) == (fa > 0)
            c, fc, b, fb = np.where(same_side, [a, fa, b, fb], [b, fb, a, fa])
            a, fa = trial, f
            root[which] = np.where(np.isnan(f), np.nan, np.where(abs(fa) < abs(fb), a, b))
            least = 5e-16 * np.maximum(1, abs(a)) / abs(b - a)  # a shorter step would round away
            going = (abs(f) > tolerance[which]) & (least < 0.5)

            # Inverse quadratic interpolation where that is monotonic, and bisection elsewhere.
            xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
            monotonic = (phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi)
            parabola = fa / (fb - fa) * fc / (fb - fc)
            parabola += (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
            fraction = np.clip(np.where(monotonic, parabola, 0.5), least, 1 - least)
    return root
