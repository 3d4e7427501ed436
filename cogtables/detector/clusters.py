"""The likelihood of a sample of clusters, as a function of the response. For the calibration."""

from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax

from ..arrays import Array
from .hits import Hits

# Real noise is never quite as stated, and the response must not bend to make up for it. So three
# more parameters are fitted, as logarithms that start here: a factor on σ, the weight of the tails
# (1/ν of Student's t), and the odds that a cluster is a stray: a δ-ray, or two particles.
NUISANCE = (0.0, -4.0, -5.0)
# The mean and variance of a stray's fraction on each neighbour.
STRAY_MEAN, STRAY_VARIANCE = 0.2, 0.03
# Beyond about (TRUSTED · charge/σ)² clusters, the model's flaws outweigh chance. Counting a larger
# sample as no more than that keeps the response from chasing them.
TRUSTED = 4.0
MAX_CELLS, CELLS_AT_ONCE = 6000, 128


class Clusters:
    """Clusters in cells of nearly equal fractions and noise, which makes their number immaterial.

    `basis` maps coefficients to the log signals at impact points that each stand for `widths`.
    With the fractions y, weights w = 1/σ², a = Σ w·y·r and b = Σ w·r², the best charge is a/b, and
    the density integrated over the charge is ∝ exp(−χ²/2)/√b, with χ² = Σ w·y² − a²/b.
    """

    def __init__(self, hits: Hits, basis: Array, widths: Array) -> None:
        self.basis, self.widths = basis, widths
        unit = np.median(hits.center)
        readings, variances = hits.readings / unit, (hits.sigmas / unit) ** 2
        shift, narrowing = _true_charge(readings.sum(0), variances.sum(0))
        readings += shift * variances / variances.sum(0)
        charge = readings.sum(0)
        shares, variances = readings / charge, variances / charge**2
        cell, counts = _cells(shares, variances)
        rows = (*shares, *variances, narrowing)
        means = np.transpose([np.bincount(cell, row) / counts for row in rows])
        self.counts = counts / (1 + len(hits) * np.median(variances) / TRUSTED**2)
        # What the spectrum says of the charge acts as a fourth reading, of the fraction 1.
        extra = (1 / means[:, 6] - 1) / means[:, 3:6].sum(1)
        self.shares = np.column_stack([means[:, :3], np.ones(len(means))])
        self.weights = np.column_stack([1 / means[:, 3:6], extra])
        self.norm = 1 / (2 * np.pi * np.sqrt(means[:, 3:].prod(1)))
        spread = STRAY_VARIANCE + means[:, [3, 5]]
        bell = np.exp(-((means[:, [0, 2]] - STRAY_MEAN) ** 2) / (2 * spread))
        self.stray = (bell / np.sqrt(2 * np.pi * spread)).prod(1) + 1e-9

    def __call__(self, parameters: Array) -> list[Array]:
        """The log likelihood, its gradient, its information, and the clusters at each point."""
        r = softmax(self.basis @ parameters[:-3], axis=0)
        jacobian = r[..., None] * (self.basis - np.einsum("sk,skp->kp", r, self.basis))
        r = np.vstack([r, np.ones_like(r[0])])
        parts = [
            self._part(slice(start, start + CELLS_AT_ONCE), r, jacobian, np.exp(parameters[-3:]))
            for start in range(0, len(self.counts), CELLS_AT_ONCE)
        ]
        return [np.sum(each, axis=0) for each in zip(*parts, strict=True)]

    def _part(self, cells: slice, r: Array, jacobian: Array, nuisance: Array) -> tuple[Array, ...]:
        factor, tails, odds = nuisance
        y, w, counts = self.shares[cells], self.weights[cells] / factor**2, self.counts[cells]
        a, b = (w * y) @ r, w @ r**2
        charge = a / b
        chi2 = ((w * y * y).sum(1, keepdims=True) - a * charge).clip(0)
        half = np.log1p(tails * chi2) / (2 * tails)
        posterior = np.exp(-(1 + 2 * tails) * half.clip(max=100)) * self.widths / np.sqrt(b)
        posterior *= self.norm[cells, None] / factor**3
        density = posterior.sum(1) + odds * self.stray[cells]
        posterior /= density[:, None]

        trusted = posterior * (1 + 2 * tails) / (1 + tails * chi2)
        pull = trusted * charge
        push = pull * charge + posterior / b
        misfit = (trusted * chi2).sum(1)
        scores = np.column_stack(
            [
                sum(w[:, [i]] * ((y[:, [i]] * pull - r[i] * push) @ jacobian[i]) for i in range(3)),
                misfit - 2 * posterior.sum(1),
                (posterior * half).sum(1) - misfit / 2,
                odds * self.stray[cells] / density - odds / (1 + odds),
            ]
        )
        value, weighted = counts @ np.log(density / (1 + odds)), scores.T * counts
        return value, weighted.sum(1), weighted @ scores, counts @ posterior


def _true_charge(measured: Array, variance: Array) -> tuple[Array, Array]:
    """The mean of the true charge less the measured, and its variance over that of the noise.

    A sum far below the usual was probably pulled down. Tweedie's formula gets both from the
    derivatives of the spectrum's logarithm. Without them, the response comes out too sharp.
    """
    step = np.sqrt(np.median(variance)) / 8
    place = ((measured - np.median(measured)) / step + 2000).clip(0, 3999)
    counts = np.bincount(np.rint(place).astype(int), minlength=4000).astype(float)
    width = 8 * (300 / len(measured)) ** (1 / 7)
    density, slope, bend = (
        np.interp(place, np.arange(4000), gaussian_filter1d(counts, width, order=order))
        for order in range(3)
    )
    slope, bend = slope / (density + 1) / step, bend / (density + 1) / step**2
    shift = np.maximum(variance * slope, -measured / 2)
    return shift, (1 + variance * (bend - slope**2)).clip(0.2, 1.5)


def _cells(shares: Array, variances: Array) -> tuple[Any, Any]:
    """Each cluster's cell, and each cell's count. A cell is about half a σ wide."""
    right, center, left = np.log(variances)
    levels = np.rint([2 * center, right - center, left - center])
    place = shares[::2] / np.exp(levels[0] / 4)
    for size in 0.5 * 1.4 ** np.arange(4):
        key = np.vstack([levels, np.rint(place / size)]).clip(-2047, 2047).astype(np.int64) + 2047
        key = np.ravel_multi_index(tuple(key), (4095,) * 5)
        _, cell, counts = np.unique(key, return_inverse=True, return_counts=True)
        if len(counts) <= MAX_CELLS:
            break
    return cell, counts
