"""Invert a distribution function for many hits at once."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array

MAX_STEPS = 120


def quantile(cdf: Callable[[Array], Array], points: Array, low: float, high: float) -> Array:
    """For points with a probability in place of x, the x from `low` to `high`, or NaN if none.

    This is Chandrupatla's method (Adv. Eng. Softw. 28 (1997) 145) on the angle arctan x, in which
    the 1/x tails are straight. It keeps a bracket, so the flat gap of `xg2` does it no harm.
    """

    def miss(angle: Array, which: np.ndarray) -> Array:
        x = np.clip(np.tan(angle), low, high)
        return cdf(np.vstack([x, points[1:, which]])) - points[0, which]

    q, which = points[0], np.arange(points.shape[1])
    a, b = np.full_like(q, np.arctan(low)), np.full_like(q, np.arctan(high))
    fa = miss(a, which) if np.isfinite(low) else -q
    fb = miss(b, which) if np.isfinite(high) else 1 - q
    result, share, going = np.full_like(q, np.nan), np.full_like(q, 0.5), (fa <= 0) & (fb >= 0)
    with np.errstate(all="ignore"):
        for _ in range(MAX_STEPS):
            which, (a, b, fa, fb, share) = which[going], (v[going] for v in (a, b, fa, fb, share))
            if not which.size:
                break
            angle = a + share * (b - a)
            f = miss(angle, which)
            same = (f > 0) == (fa > 0)
            c, fc, b, fb = np.where(same, [a, fa, b, fb], [b, fb, a, fa])
            a, fa = angle, f
            result[which] = np.where(np.isnan(f), np.nan, np.where(abs(fa) < abs(fb), a, b))
            least = 5e-16 / abs(b - a)
            going = (abs(f) > 1e-12 * np.minimum(q, 1 - q)[which]) & (least < 0.5)
            xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
            parabola = fa / (fb - fa) * fc / (fb - fc)
            parabola += (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
            trusted = (phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi)
            share = np.clip(np.where(trusted, parabola, 0.5), least, 1 - least)
    return np.clip(np.tan(result), low, high)
