"""The likelihood of whole clusters at any angle, as a function of the response.

"Calibration" in docs/sensors.md derives it, under the same symbols.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import expit

from ...arrays import Array
from ...kernel.folds import DISTANCES, LEAST_WIDTH, boxed, integral
from ...kernel.sensor import PER_PITCH, SHAPE_REACH
from .penalised import Evaluation

# log f is a cubic spline. Its knots follow an edge that diffusion has blurred by 0.05 pitch, and
# lie further apart beyond a pitch, where a strip gets only crosstalk.
_HALF = np.append(np.arange(1, 17) / 16, [1.125, 1.3, 1.5, 1.75, 2.1, 2.5, *[SHAPE_REACH] * 4])
BASIS = BSpline.design_matrix(DISTANCES, np.concatenate([-_HALF[::-1], [0], _HALF]), 3).toarray()
SHAPE = slice(0, BASIS.shape[1])
# Then come k and k·l, κ in units of a usual one, and the logarithm of a factor on σ.
DEPTH, DRIFT, STRAGGLING, NOISE_FACTOR = SHAPE.stop + np.arange(4)
PARAMETERS, USUAL_STRAGGLING = SHAPE.stop + 4, 0.03
# The roughness has the bends of log f, and its slopes' departure from symmetry.
_RISES = np.diff(np.eye(PARAMETERS)[SHAPE], axis=0)
_ROUGH = np.vstack([np.diff(_RISES, axis=0), 2 * (_RISES + _RISES[::-1])])

# The impact points, in steps of the response's nodes from the strip at a cluster's first position.
STEPS = np.arange(-32, 33)
# A δ-ray's cluster fits nowhere. It counts as one whose χ² is 16 too high, and so pulls on nothing.
MISFIT = 8.0


@dataclass(frozen=True)
class Bundle:
    """Clusters of nearly one `slope`, on the strips around their first positions.

    `y` and `sigma` are (clusters, strips), over the typical charge, and y is 0 unless `read`.
    `ends` has the two strips beside each cluster, which were below `limits`; an unknown one's limit
    is infinite. `straggle` is a reading's relative variance for κ = 1. All are in single
    precision, which is enough for a search.
    """

    slope: float
    y: Any
    sigma: Any
    read: Any
    ends: Any
    limits: Any
    straggle: Any


class StripLikelihood:
    """It sums over even impact points, and integrates over a charge of 1 ± `spread`.

    `free` says which of the depth and the drift are to be learnt.
    """

    roughness = _ROUGH.T @ _ROUGH

    def __init__(self, bundles: list[Bundle], spread: float, free: tuple[bool, bool]) -> None:
        self._bundles, self._precision, self._free = bundles, float(spread) ** -2, free

    def ranges(self) -> Array:
        rows = np.empty((PARAMETERS, 3))
        rows[SHAPE] = -np.inf, np.inf, 2
        rows[DEPTH] = 0, np.inf, 10 if self._free[0] else 1e-6
        rows[DRIFT] = -np.inf, np.inf, 1 if self._free[1] else 1e-6
        rows[STRAGGLING] = 0, 10, 1
        # A variance that grows with the reading would take some of the true noise for its own.
        rows[NOISE_FACTOR] = 0, np.log(10), 0.1
        return rows.T

    def __call__(self, parameters: Array) -> Evaluation:
        f = np.exp(BASIS @ parameters[SHAPE])
        # F, and then its derivatives by the spline's coefficients.
        F = integral(np.column_stack([f, f[:, None] * BASIS])).astype(np.float32)
        value, occupancy, scores = 0.0, np.zeros(len(STEPS)), []
        for bundle in self._bundles:
            share, jacobian = _shares(F, bundle, parameters[DEPTH], parameters[DRIFT])
            log_p, by_share, by_noise, posterior = self._integrate(bundle, share, parameters)
            scores.append(np.hstack([by_share @ jacobian, by_noise]))
            value, occupancy = value + log_p.sum(), occupancy + posterior.sum(0)
        score = np.vstack(scores, dtype=float)
        return Evaluation(value, score.sum(0), score.T @ score, occupancy)

    def _integrate(self, bundle: Bundle, share: Array, parameters: Array) -> tuple[Any, ...]:
        """Each cluster's log likelihood, its derivatives by the shares and by the noise, and its
        probability at each node. Arrays are (clusters, nodes), unless they are like y."""
        y, prior, cluster = bundle.y, self._precision, np.arange(len(bundle.y))[:, None]
        start = PER_PITCH * np.arange(y.shape[1])[::-1]
        node = start[:, None] + np.arange(len(STEPS))
        s = share[node]
        sigma = bundle.sigma * np.float32(np.exp(parameters[NOISE_FACTOR]))
        uneven = USUAL_STRAGGLING * bundle.straggle[:, None] * y**2
        w = bundle.read / (variance := sigma**2 + np.float32(parameters[STRAGGLING]) * uneven)

        # The charge E that fits best at each node, and its variance v.
        v, overlap = 1 / (w @ s**2 + prior), (w * y) @ s + prior
        E = overlap * v
        log_p = (overlap * E + np.log(v)) / 2
        by_charge, censored = np.zeros_like(E), []
        for end, limit in zip(bundle.ends, bundle.limits, strict=True):
            if (limit < np.inf).any():
                noise = sigma[cluster, end[:, None]]
                z = ((limit[:, None] - E * s[end]) / noise).clip(-6, 6)
                log_below, slope = _log_normal_cdf(z)
                log_p, by_charge = log_p + log_below, by_charge - slope * s[end] / noise
                censored.append((end, -slope * E / noise, -slope * z))

        top = log_p.max(1)
        p = np.exp((log_p - top[:, None]).clip(-25))
        rest = (w * y * y + bundle.read * np.log(variance)).sum(1, dtype=float) + prior
        ordinary = top + np.log(p.sum(1) * np.sqrt(prior) / PER_PITCH) - rest / 2
        odd = -(bundle.read * (np.log(bundle.sigma**2 + (y / 10) ** 2) + 1)).sum(1) / 2 - MISFIT
        chance = expit(ordinary - odd).astype(np.float32)[:, None]
        p *= chance / p.sum(1, keepdims=True)

        # ∂log p/∂s = w·(y·first − s·second) for a strip that was read.
        first, second = p * (E + by_charge * v), p * (E * E + v * (1 + 2 * E * by_charge))
        by_share = np.zeros((len(y), len(share)), np.float32)
        for strip, at in enumerate(start):
            pull = y[:, strip, None] * first - s[strip] * second
            by_share[:, at : at + len(STEPS)] += w[:, strip, None] * pull
        misfit = y * (y * chance - 2 * first @ s.T) + second @ s.T**2
        by_variance = w * (w * misfit - chance) / 2
        by_noise = np.column_stack([(by_variance * x).sum(1) for x in (uneven, 2 * sigma**2)])
        for end, by_signal, by_factor in censored:
            by_share[cluster, node[end]] += p * by_signal
            by_noise[:, 1] += (p * by_factor).sum(1)
        return np.logaddexp(ordinary, odd), by_share, by_noise, p


def _shares(F: Any, bundle: Bundle, depth: float, drift: float) -> tuple[Array, Array]:
    """A strip's share at each distance that a bundle needs, and its derivatives."""
    half = bundle.y.shape[1] // 2 * PER_PITCH + STEPS[-1]
    distance, signed = np.arange(-half, half + 1) / PER_PITCH, depth * bundle.slope + drift
    width = np.hypot(signed, LEAST_WIDTH)
    shares = boxed(F, distance, width)
    wider, narrower = (boxed(F[:, 0], distance, width + h * LEAST_WIDTH) for h in (0.5, -0.5))
    by_drift = (wider - narrower) / LEAST_WIDTH * signed / width
    jacobian = np.column_stack([shares[:, 1:], by_drift * bundle.slope, by_drift])
    return shares[:, 0].astype(np.float32), jacobian.astype(np.float32)


def _log_normal_cdf(z: Array) -> tuple[Array, Array]:
    """log Φ(z) and its derivative, from a logistic curve of a cubic that is within 2e-4 of Φ."""
    square = z * z
    odds = np.exp(z * (-1.5976 - 0.070566 * square))
    return -np.log(1 + odds), odds / (1 + odds) * (1.5976 + 3 * 0.070566 * square) * (square < 36)
