"""The global maximum, and the errors, of many tracks with the same number of hits.

1. Curves through a few hits, drawn robustly towards the others, find the track among outliers.
2. The best of them climbs to a maximum of the likelihood.
3. Weighted samples of the likelihood around it give the errors.
4. Any curve or sample that may lie on another hill climbs too, and the highest summit wins.

Arrays run over (tracks, hits or parameters, trials). Only the climbs need the exact likelihood.
"""

from functools import cache
from itertools import combinations
from math import comb, erf
from typing import Any

import numpy as np

from ..estimators import Array
from .likelihood import HitLikelihood

MAX_SEEDS = 20
SAMPLES = 160
CANDIDATES, RIVALS = 24, 3
MAX_STEPS = 100
# A climb ends when the next step would raise the log likelihood by less than this.
TOLERANCE = 1e-6
ONE_SIGMA = erf(0.5**0.5)


class Search:
    """Tracks at the positions `design @ parameters`, with a design of shape (tracks, hits, terms).

    The likelihood holds their hits, track by track.
    """

    def __init__(self, likelihood: HitLikelihood, design: Array) -> None:
        self.likelihood, self.profiles = likelihood, likelihood._profiles
        self.rows = rows = likelihood._rows.reshape(design.shape[:2])
        self.basis = design / likelihood._pitch[rows, None]
        self.origin = (likelihood._centre / likelihood._pitch)[rows]
        self.precision = 1 / self.profiles.variance[rows]

    def run(self) -> tuple[Array, Array, Array, Any]:
        """The parameters, their covariance, each hit's log likelihood, and whether it converged."""
        tracks = np.arange(len(self.rows))
        seeds = self._seeds()
        heights = self._rough(seeds)
        best, values, converged = self._climb(tracks, seeds[tracks, :, heights.argmax(1)])
        samples, sample_heights, weights = self._sample(values)

        trials, heights = np.dstack([seeds, samples]), np.hstack([heights, sample_heights])
        owner, start = self._rivals(best, trials, heights)
        summits = self._climb(owner, start)
        totals = summits[1].sum(1)
        # In rising order, so that the last assignment to a track is of its highest summit.
        won = np.argsort(totals)
        won = won[totals[won] > values.sum(1)[owner[won]] + 10 * TOLERANCE]
        before = self._inliers(values) > 0.5
        for result, summit in zip((best, values, converged), summits, strict=True):
            result[owner[won]] = summit[won]
        if len(moved := np.flatnonzero((before != (self._inliers(values) > 0.5)).any(1))):
            samples[moved], _, weights[moved] = self._sample(values[moved], moved)
        return best, _covariance(samples - best[..., None], weights), values, converged

    def _inliers(self, values: Array) -> Array:
        """The probability that each hit belongs to its track."""
        return -np.expm1(self.likelihood._floor - values)

    def _rough(self, trials: Array, tracks: Any = slice(None)) -> Array:
        basis, origin, rows = self.basis[tracks], self.origin[tracks], self.rows[tracks]
        heights = np.empty(trials[:, 0].shape)
        size = 1 + 16_000 // (rows.shape[1] * trials.shape[2])
        for part in (slice(start, start + size) for start in range(0, len(rows), size)):
            impact = basis[part] @ trials[part] - origin[part, :, None]
            heights[part] = self.profiles(impact, rows[part, :, None]).sum(1)
        return heights

    def _least_squares(self, weights: Array, tracks: Any = slice(None)) -> tuple[Array, Array]:
        """Fits to the hits' means, one for each trial's weights, and their normal matrices."""
        basis, target = self.basis[tracks], (self.origin + self.profiles.mean[self.rows])[tracks]
        count, hits, terms = basis.shape
        products = (basis[..., None] * basis[..., None, :]).reshape(count, hits, -1)
        normal = (weights.swapaxes(1, 2) @ products).reshape(count, -1, terms, terms)
        right = weights.swapaxes(1, 2) @ (basis * target[..., None])
        return np.linalg.solve(normal, right[..., None])[..., 0].swapaxes(1, 2), normal

    def _seeds(self) -> Array:
        target = (self.origin + self.profiles.mean[self.rows])[..., None]
        precision = self.precision[..., None]
        seeds = self._least_squares(precision * _subsets(*self.basis.shape[1:]))[0]
        for _ in range(2):
            # Cauchy weights, which have no edge for a precise hit to be lost behind.
            weights = 1 / (1 / precision + (self.basis @ seeds - target) ** 2 / 2)
            seeds = self._least_squares(np.maximum(weights, 1e-9 * precision))[0]
        return seeds

    def _sample(self, values: Array, tracks: Any = slice(None)) -> tuple[Array, Array, Array]:
        """Importance sampling, twice: the first samples tell where the second should lie."""
        weights = self.precision[tracks] * (self._inliers(values) + 1e-6)
        centre, normal = self._least_squares(weights[..., None], tracks)
        spread = np.linalg.inv(normal[:, 0])
        unit, log_density = _unit_samples(centre.shape[1])
        for _ in range(2):
            samples = centre + np.linalg.cholesky(spread) @ unit
            heights = self._rough(samples, tracks)
            weights = heights - log_density
            weights = np.exp((weights - weights.max(1, keepdims=True)).clip(-50))
            weights /= weights.sum(1, keepdims=True)
            centre = samples @ weights[..., None]
            # The fewer samples count, the more is kept of the last spread.
            kept = (weights**2).sum(1)[:, None, None] / 4
            spread = _moments(samples - centre, weights) + kept * spread
        return samples, heights, weights

    def _rivals(self, best: Array, trials: Array, heights: Array) -> tuple[Any, Array]:
        """High trials from which the way up to `best` is not concave: their tracks, and they."""
        tracks = np.arange(len(best))[:, None]
        highest = np.argsort(-heights, axis=1)[:, :CANDIDATES]
        trials, heights = np.take_along_axis(trials, highest[:, None], 2), heights[tracks, highest]
        top, halfway = self._rough(best[..., None]), self._rough((trials + best[..., None]) / 2)
        apart = (halfway < 0.6 * top + 0.4 * heights) | (heights > top)
        apart &= heights > top - 3
        owner, trial = np.nonzero(apart & (apart.cumsum(1) <= RIVALS))
        return owner, trials[owner, :, trial]

    def _climb(self, owner: Any, start: Array) -> tuple[Array, Array, Any]:
        """Damped Newton steps. A hit's likelihood has one argument, so a secant gives its bend."""

        def evaluate(tracks: Any, parameters: Array) -> tuple[Array, Array, Array]:
            impact = np.einsum("thp,tp->th", self.basis[tracks], parameters) - self.origin[tracks]
            return impact, *self.likelihood._log(impact, self.rows[tracks], True)

        parameters, (impact, values, slopes) = start.copy(), evaluate(owner, start)
        precision = self.precision[owner]
        bends, damping = precision * self._inliers(values), np.full(len(owner), 0.01)
        converged, active = np.zeros(len(owner), bool), np.arange(len(owner))
        for _ in range(MAX_STEPS):
            basis = self.basis[owner[active]]
            weights = bends[active] + damping[active, None] * precision[active]
            gradient = np.einsum("thp,th->tp", basis, slopes[active])
            curvature = basis.swapaxes(1, 2) @ (basis * weights[..., None])
            step = np.linalg.solve(curvature, gradient[..., None])[..., 0]
            converged[active] = done = abs(np.einsum("tp,tp->t", gradient, step)) < 2 * TOLERANCE
            active, step = active[~done], step[~done]
            if not len(active):
                break
            trial = evaluate(owner[active], parameters[active] + step)
            moved = trial[0] - impact[active]
            bend = (slopes[active] - trial[2]) * moved / (moved**2 + 1e-30)
            bends[active] = np.where(abs(moved) > 1e-9, bend, bends[active])
            better = trial[1].sum(1) >= values[active].sum(1)
            damping[active] = np.where(
                better, np.maximum(damping[active] / 5, 1e-7), damping[active] * 4 + 0.03
            )
            parameters[active[better]] += step[better]
            for state, new in zip((impact, values, slopes), trial, strict=True):
                state[active[better]] = new[better]
        return parameters, values, converged


def _moments(deviations: Array, weights: Array) -> Array:
    return (deviations * weights[:, None]) @ deviations.swapaxes(1, 2)


def _covariance(deviations: Array, weights: Array) -> Array:
    """The samples' correlations, with errors that each enclose 68.3% of their weight.

    The likelihood often has a flat top and steep sides, so its curvature says little of its width.
    """
    order = np.argsort(abs(deviations))
    sizes = np.take_along_axis(abs(deviations), order, 2)
    shares = np.take_along_axis(weights[:, None], order, 2)
    errors = np.take_along_axis(sizes, (shares.cumsum(2) > ONE_SIGMA).argmax(2)[..., None], 2)
    moments = _moments(deviations, weights)
    scale = errors / np.sqrt(np.einsum("tpp->tp", moments))[..., None]
    return scale * moments * scale.swapaxes(1, 2)


@cache
def _subsets(hits: int, terms: int) -> Array:
    """Columns of weights that pick just enough hits. The others only keep the fit regular."""
    if comb(hits, terms) <= MAX_SEEDS:
        chosen = np.array(list(combinations(range(hits), terms)))
    else:
        chosen = np.random.default_rng(0).random((MAX_SEEDS, hits)).argsort()[:, :terms]
    weights = np.full((hits, len(chosen)), 1e-7)
    np.put_along_axis(weights, chosen.T, 1.0, 0)
    return weights


@cache
def _unit_samples(terms: int) -> tuple[Array, Array]:
    """Evenly spread points from a logistic distribution, and their log density.

    They are a Kronecker sequence, whose steps are powers of a generalised golden ratio.
    """
    ratio = np.roots([1, *[0] * (terms - 2), -1, -1]).real.max() if terms > 1 else 1.0
    index = np.arange(SAMPLES) + 0.5
    uniform = np.vstack([index / SAMPLES, np.outer(ratio ** -np.arange(1.0, terms), index) % 1])
    return 0.7 * np.log(uniform / (1 - uniform)), np.log(uniform * (1 - uniform)).sum(0)
