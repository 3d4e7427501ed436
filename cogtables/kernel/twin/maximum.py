"""From the mean of a track's likelihood to its maximum: the twin of fit/maximum.h and restart.h."""

from typing import Any

import numpy as np

from ...arrays import Array
from ..sensor import HIGHEST_MAXIMUM, MEAN, Sensor
from .likelihood import floor, log_density
from .propagation import Track

MAX_NEWTON_STEPS, LEAST_GAIN, SURE_GAIN, SURE_LENGTH = 60, 2e-5, 3e-3, 0.1
DIFFERENCE, LEAST_BEND, SAME_CHI2 = 0.05, 1e-3, 1e-3
ROUNDS, TRIALS, TRIAL_REACH, MAX_DROP, ROUGHNESS = 64, 64, 2.7, 2.5, 0.04
NEXT_ROUND = TRIALS + 0.382
GOLDEN_STEPS = [
    [],
    [0.6180339887],
    [0.7548776662, 0.569840291],
    [0.8191725134, 0.6710436067, 0.5497004779],
]


def estimate(
    sensor: Sensor, hits: Any, track: Track, kind: int, out: Any, pinned: int
) -> tuple[Array, bool]:
    """The mean of w or its maximum, and whether the steps ended. χ² and `outside` go to `out`."""
    surface, terms = Surface(sensor, hits, track), len(out["parameters"])
    w, height, outside, ended = (surface.stay if kind == MEAN else surface.climb)(surface.mean)
    if kind == HIGHEST_MAXIMUM and terms <= len(GOLDEN_STEPS) and not pinned:
        for turn in range(ROUNDS):
            for start in surface.restarts(w, terms, turn)[:1]:
                other = surface.climb(start)
                if other[3] and 2 * (other[1] - height) > SAME_CHI2:
                    w, height, outside, _ = other
    out["chi2"] = max(2 * (sum(each.peak(sensor) for each in surface.profiles) - height), 0)
    out["outside"] = np.sum(outside & (track.outlier[list(track.profiles)] <= 0.5))
    return w, ended


class Surface:
    """A track's log likelihood over w, which each hit's smear joins here."""

    def __init__(self, sensor: Sensor, hits: Any, track: Track) -> None:
        used, self.profiles = list(track.profiles), list(track.profiles.values())
        self.sensor, self.hits, self.origin = sensor, hits[used], track.origin[used]
        matrix, vector = track.information()
        self.covariance, smear = np.linalg.inv(matrix), np.sqrt(track.smear)
        w = np.linalg.solve(matrix, vector)
        force = track.weighted - track.precision * (track.design @ w)
        self.mean = np.append(w, (smear * force)[used])
        self.design = np.hstack([track.design[used], np.diag(smear[used])])
        self.prior = np.append(track.prior, np.ones(len(used)))

    def evaluate(self, w: Array) -> tuple[float, Array, Array, Any]:
        """The log likelihood of the track, and each hit's slope, bend, and use of a stand-in."""
        delta = DIFFERENCE * np.array([each.step for each in self.profiles])
        impact = (self.design @ w - self.origin)[:, None] + np.outer(delta, [-1, 0, 1])
        values, outside = log_density(self.sensor, self.hits, impact)
        for i, own in enumerate(self.profiles):
            if own.odds > 0:
                inliers = 1 - self.sensor.outliers
                signal = own.with_tail(impact[i], inliers * np.exp(values[i]))
                values[i] = np.log(signal / inliers + 1e-300)
        below, at, above = values.T
        slope, bend = (above - below) / (2 * delta), (2 * at - above - below) / delta**2
        signal = (1 - self.sensor.outliers) * np.exp(at)
        chance = signal / (signal + floor(self.sensor))
        height = np.log(signal + floor(self.sensor)).sum() - self.prior @ w**2 / 2
        return height, chance * slope, chance * (bend - (1 - chance) * slope**2), outside

    def stay(self, w: Array) -> tuple[Array, float, Any, bool]:
        """As `climb` without a step. The densities are those of the profiles where they will do."""
        impact = self.design @ w - self.origin
        value, outside = log_density(self.sensor, self.hits, impact[:, None])
        signal = (1 - self.sensor.outliers) * np.exp(value[:, 0])
        for i, own in enumerate(self.profiles):
            if not np.isnan(level := own.level_at(impact[i])):
                signal[i], outside[i] = own.height * np.exp(level), False
            signal[i] = own.with_tail(impact[i], signal[i])
        return w, np.log(signal + floor(self.sensor)).sum() - self.prior @ w**2 / 2, outside, True

    def climb(self, w: Array) -> tuple[Array, float, Any, bool]:
        """Newton steps in a trust region: w, the height, `outside`, and whether they ended."""
        own = 1 / np.array([each.variance for each in self.profiles])
        height, slope, bend, outside = self.evaluate(w)
        reach = 1.0
        for _ in range(MAX_NEWTON_STEPS):
            gradient = slope @ self.design - self.prior * w
            if np.linalg.eigvalsh(self._curvature(bend))[0] <= 0:
                bend = np.maximum(bend, LEAST_BEND * own)
            step = np.linalg.solve(self._curvature(bend), gradient)
            length = np.sqrt(own @ (self.design @ step) ** 2)
            share = reach / max(length, reach)
            gain = share * gradient @ step / 2
            if gain < LEAST_GAIN:
                return w, height, outside, True
            if share == 1 and gain < SURE_GAIN and length < SURE_LENGTH:
                return w + step, height + gain, outside, True
            if (trial := self.evaluate(w + share * step))[0] > height:
                w, reach = w + share * step, max(reach, 2 * share * length)
                height, slope, bend, outside = trial
            else:
                reach = share * length / 3
        return w, height, outside, False

    def restarts(self, w: Array, terms: int, turn: int) -> Array:
        """The trials around the mean that do not belong to the maximum at w, the highest first."""
        numbers = np.arange(TRIALS) + 0.5 + turn * NEXT_ROUND
        turns = np.outer(numbers, [1 / TRIALS, *GOLDEN_STEPS[terms - 1]]) % 1
        factor = np.linalg.cholesky(self.covariance[:terms, :terms])
        trials = np.tile(w, (TRIALS, 1))
        trials[:, :terms] = self.mean[:terms] + TRIAL_REACH * (2 * turns - 1) @ factor.T
        drop, halfway = (
            self._rough(w[None]) - self._rough(each) for each in (trials, (trials + w) / 2)
        )
        apart = (drop < MAX_DROP) & ((drop < -ROUGHNESS) | (halfway > drop / 2 + ROUGHNESS))
        return trials[apart][np.argsort(drop[apart], kind="stable")]

    def _curvature(self, bend: Array) -> Array:
        return np.diag(self.prior) + self.design.T * bend @ self.design

    def _rough(self, trials: Array) -> Array:
        """The hits' log likelihood at each trial, from their profiles."""
        impacts = zip(self.profiles, (trials @ self.design.T - self.origin).T, strict=True)
        signals = [
            np.interp(at, own.nodes, own.with_tail(own.nodes, own.height * own.weights))
            for own, at in impacts
        ]
        return np.log(np.array(signals) + floor(self.sensor)).sum(0)
