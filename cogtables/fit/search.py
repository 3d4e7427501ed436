"""The global maximum, and the errors, of many tracks with the same number of hits.

1. Curves through a few hits, drawn robustly towards the others, find the track among outliers.
2. The best of them climbs to a maximum of the likelihood.
3. Weighted samples of the likelihood around it give the errors.
4. Curves and samples that may lie on other hills climb too, and the highest summit wins.

Arrays run over (tracks, hits or parameters, trials). Only the climbs need the exact likelihood.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations
from math import comb, erf
from typing import Any

import numpy as np

from ..arrays import Array
from ..detector.likelihood import HitLikelihood, parts
from .newton import TOLERANCE, climb, solve

MAX_SUBSETS, PILOT_SAMPLES, SAMPLES = 20, 64, 160
# Of the highest trials, so many are looked at, and so many may climb.
CANDIDATES, RIVALS = 32, 2
# The error of an interpolated log likelihood, and the drop that still counts as level.
ROUGHNESS, LEVEL = 0.04, 0.2
ONE_SIGMA = erf(0.5**0.5)


@dataclass(frozen=True)
class Samples:
    """Parameters, their rough log likelihoods, and weights that sum to 1 for each track."""

    trials: Array
    heights: Array
    weights: Array

    def mean(self) -> Array:
        return (self.trials @ self.weights[..., None])[..., 0]

    def moments(self, centre: Array) -> Array:
        deviations = self.trials - centre[..., None]
        return (deviations * self.weights[:, None]) @ deviations.swapaxes(1, 2)

    def covariance(self, centre: Array) -> Array:
        """The samples' correlations, with errors around `centre` that enclose 68.3% of them.

        The likelihood often has a flat top and steep sides, so its curvature is no guide.
        """
        sizes, moments = abs(self.trials - centre[..., None]), self.moments(centre)
        order = np.argsort(sizes)
        enclosed = np.take_along_axis(self.weights[:, None], order, 2).cumsum(2)
        edge = np.take_along_axis(order, (enclosed > ONE_SIGMA).argmax(2)[..., None], 2)
        scale = np.take_along_axis(sizes, edge, 2) / np.einsum("tpp->tp", moments)[..., None] ** 0.5
        return scale * moments * scale.swapaxes(1, 2)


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
        self.means = (self.origin + self.profiles.mean[rows])[..., None]

    def run(self) -> tuple[Array, Array, Any, Samples]:
        """The parameters, each hit's log likelihood there, whether that converged, and samples."""
        every, (seeds, heights) = np.arange(len(self.rows)), self.seeds()
        best, values, converged = self._climb(every, seeds[every, :, heights.argmax(1)])
        inliers = self.inliers(values)
        samples = self._sample(every, inliers)

        # A precise hit is easily passed by, so one that lies near its track gets another chance.
        near = abs(self.basis @ best[..., None] - self.means)[..., 0] < 1
        doubtful = np.flatnonzero((near & ~inliers).any(1))
        again = self._sample(doubtful, near[doubtful])
        rivals = (
            self._rivals(every, best, seeds, heights, depth=6),
            self._rivals(every, best, samples.trials, samples.heights, depth=2),
            self._rivals(doubtful, best, again.trials, again.heights, depth=6),
        )
        owner, start = (np.concatenate(each) for each in zip(*rivals, strict=True))
        summits = self._climb(owner, start)
        gain = summits[1].sum(1) - values.sum(1)[owner]
        ranked = np.argsort(-gain)[: np.sum(gain > TOLERANCE)]
        won = ranked[np.unique(owner[ranked], return_index=True)[1]]
        for result, summit in zip((best, values, converged), summits, strict=True):
            result[owner[won]] = summit[won]

        changed = np.flatnonzero((inliers != self.inliers(values)).any(1))
        for name, array in vars(self._sample(changed, self.inliers(values[changed]))).items():
            getattr(samples, name)[changed] = array
        return best, values, converged, samples

    def inliers(self, values: Array) -> Any:
        """Which hits are more likely to be their track's than outliers."""
        return values > self.likelihood._floor + np.log(2)

    def _climb(self, tracks: Any, start: Array) -> tuple[Any, Any, Any]:
        origin, rows = self.origin[tracks], self.rows[tracks]

        def evaluate(some: Any, position: Array) -> tuple[Array, Array]:
            return self.likelihood._log(position - origin[some], rows[some], True)

        return climb(evaluate, self.basis[tracks], start, self.precision[tracks])

    def _rough(self, tracks: Any, trials: Array) -> Array:
        """The log likelihood of each trial, from the hits' profiles."""
        rows = self.rows[tracks, :, None]
        step = self.profiles.step[rows]
        basis = self.basis[tracks] / step
        first = (self.origin[tracks, :, None] + self.profiles.first[rows]) / step
        heights = np.empty(trials[:, 0].shape)
        for part in parts(len(rows), rows.shape[1] * trials.shape[2]):
            node = basis[part] @ trials[part] - first[part]
            heights[part] = self.profiles.interpolate(node, rows[part]).sum(1)
        return heights

    def seeds(self) -> tuple[Array, Array]:
        """Curves through a few hits' marks, or their means and near the rest; and heights."""
        precision = self.precision[..., None]
        picked = precision * _subsets(*self.basis.shape[1:])
        seeds = _least_squares(self.basis, picked, self.means)[0]
        for _ in range(2):
            # Cauchy weights, which have no edge for a precise hit to be lost behind.
            weights = 1 / (1 / precision + (self.basis @ seeds - self.means) ** 2 / 2)
            seeds = _least_squares(self.basis, weights + 1e-9 * precision, self.means)[0]
        marks = (self.origin + self.profiles.marks[:, self.rows])[..., None]
        seeds = np.dstack([seeds, *(_least_squares(self.basis, picked, m)[0] for m in marks)])
        return seeds, self._rough(slice(None), seeds)

    def _sample(self, tracks: Any, used: Any) -> Samples:
        """Importance sampling, twice: around a fit to the hits `used`, then around the first."""
        weights = self.precision[tracks] * used + 1e-3
        fits, normal = _least_squares(self.basis[tracks], weights[..., None], self.means[tracks])
        spread: Any = np.linalg.inv(normal[:, 0])
        pilot = self._draw(tracks, fits[..., 0], spread, PILOT_SAMPLES)
        # The fewer of the pilot's samples count, the more is kept of its spread.
        centre, kept = pilot.mean(), (pilot.weights**2).sum(1)[:, None, None] / 4
        return self._draw(tracks, centre, pilot.moments(centre) + kept * spread, SAMPLES)

    def _draw(self, tracks: Any, centre: Array, spread: Array, size: int) -> Samples:
        unit, log_density = _unit_samples(centre.shape[1], size)
        trials = centre[..., None] + np.linalg.cholesky(spread) @ unit
        heights = self._rough(tracks, trials)
        weights = heights - log_density
        weights = np.exp((weights - weights.max(1, keepdims=True)).clip(-50))
        return Samples(trials, heights, weights / weights.sum(1, keepdims=True))

    def _rivals(
        self, tracks: Any, best: Array, trials: Array, heights: Array, depth: float
    ) -> tuple[Any, Array]:
        """Trials that may lie on another hill than `best`, at most `depth` below it, by track."""
        best, highest = best[tracks, :, None], np.argsort(-heights)[:, :CANDIDATES]
        trials = np.take_along_axis(trials, highest[:, None], 2)
        below = (top := self._rough(tracks, best)) - np.take_along_axis(heights, highest, 1)
        halfway = top - self._rough(tracks, (trials + best) / 2)
        # On a parabola the point halfway is a quarter as far down.
        apart = (below < -ROUGHNESS) | (halfway > 0.4 * below + ROUGHNESS) & (below < depth)
        apart &= apart.cumsum(1) <= RIVALS
        # A level ridge may rise at its far end, by too little to show in the profiles.
        moves = (self.basis[tracks] @ (trials - best)) ** 2
        ridge = (self.precision[tracks, None] @ moves)[:, 0] * (below < LEVEL)
        owner, trial = np.nonzero(apart | (ridge > 1) & (ridge == ridge.max(1, keepdims=True)))
        return tracks[owner], trials[owner, :, trial]


def _least_squares(basis: Array, weights: Array, target: Array) -> tuple[Array, Array]:
    """A fit to the target points for each trial's weights, and its normal matrix."""
    (count, hits, terms), weights = basis.shape, weights.swapaxes(1, 2)
    products = (basis[..., None] * basis[..., None, :]).reshape(count, hits, terms**2)
    normal = (weights @ products).reshape(*weights.shape[:2], terms, terms)
    return solve(normal, weights @ (basis * target))[0].swapaxes(1, 2), normal


@cache
def _subsets(hits: int, terms: int) -> Array:
    """Columns of weights that pick just enough hits. The others only keep the fit regular."""
    if comb(hits, terms) <= MAX_SUBSETS:
        chosen = np.array(list(combinations(range(hits), terms)))
    else:
        chosen = np.random.default_rng(0).random((MAX_SUBSETS, hits)).argsort()[:, :terms]
    weights = np.full((hits, len(chosen)), 1e-7)
    np.put_along_axis(weights, chosen.T, 1.0, 0)
    return weights


@cache
def _unit_samples(terms: int, size: int) -> tuple[Array, Array]:
    """Evenly spread points from a logistic distribution, and their log density.

    They are a Kronecker sequence, whose steps are powers of a generalised golden ratio.
    """
    ratio = np.roots([1, *[0] * (terms - 2), -1, -1]).real.max() if terms > 1 else 1.0
    index = np.arange(size) + 0.5
    uniform = np.vstack([index / size, np.outer(ratio ** -np.arange(1.0, terms), index) % 1])
    return 0.7 * np.log(uniform / (1 - uniform)), np.log(uniform * (1 - uniform)).sum(0)
