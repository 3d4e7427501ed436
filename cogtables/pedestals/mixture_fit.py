"""Fits a normal mixture to binned noise, with as many components as held-out samples support."""

import math

import numpy as np
from scipy.optimize import minimize

from ..arrays import Array
from ..noise import Mixture

MAX_COMPONENTS = 6
# A component at mean m is at least hypot(NARROWEST, SPREAD·m) wide, so outliers get no spikes.
NARROWEST = 0.3
SPREAD = 0.25
# One more component must gain this many standard errors of held-out likelihood.
SIGNIFICANCE = 2.0


def choose(z: Array, folds: Array) -> tuple[Mixture, list[float]]:
    """The simplest mixture that is as good as any, and the held-out gain of each size tried.

    `folds` holds a histogram over the bin centres `z` in each row. A gain is the mean log
    likelihood of a held-out sample, less that under one Gaussian.
    """
    counts = folds.sum(axis=0)
    # Whichever fit happens to be widest would otherwise win on one outlier that none foresaw.
    unforeseen = math.log(0.01 / counts.sum())
    scores, totals = [], []
    for size in range(1, MAX_COMPONENTS + 1):
        held_out = [fit(z, counts - fold, size).logpdf(z) for fold in folds]
        scores.append(np.logaddexp(held_out, unforeseen))
        totals.append(float(np.sum(folds * scores[-1])))
        if size - 1 - np.argmax(totals) >= 2:
            break

    def is_enough(score: Array) -> bool:
        loss = scores[np.argmax(totals)] - score
        return np.sum(folds * loss) <= SIGNIFICANCE * math.sqrt(np.sum(folds * loss**2))

    size = next(size for size, score in enumerate(scores, 1) if is_enough(score))
    return fit(z, counts, size), [(t - totals[0]) / counts.sum() for t in totals]


def fit(z: Array, counts: Array, size: int) -> Mixture:
    """The mixture of `size` components under which a histogram is most likely."""
    share = counts / counts.sum()
    order = np.arange(size)
    quantiles = z[np.searchsorted(np.cumsum(share), (order + 0.5) / size)]
    # One start suits heavy tails, and the other skewed or two-peaked noise.
    starts = [
        (-1.5 * order, 0 * order, np.log(0.9 * 1.6**order / NARROWEST)),
        (0 * order, quantiles, np.full(size, math.log(0.7 / NARROWEST))),
    ]
    bounds = [(-25, 25)] * size + [(-100, 100)] * size + [(0, 4)] * size
    options = {"maxiter": 300, "ftol": 1e-11, "gtol": 1e-7}
    arguments = z, share
    results = [
        minimize(_cost, np.ravel(start), arguments, jac=True, bounds=bounds, options=options)
        for start in starts
    ]
    weights, widths, means = _unpack(min(results, key=lambda result: result.fun).x)
    rank = np.argsort(-weights)
    return Mixture(*(a[rank].tolist() for a in (weights, np.minimum(widths, 1e3), means)))


def _unpack(parameters: Array) -> tuple[Array, Array, Array]:
    """Weights, widths and means from logits, means, and logs of the widths over their least."""
    logits, means, excess = parameters.reshape(3, -1)
    weights = np.exp(logits)
    return weights / weights.sum(), np.exp(excess) * np.hypot(NARROWEST, SPREAD * means), means


def _cost(parameters: Array, z: Array, share: Array) -> tuple[float, Array]:
    """The mean negative log likelihood, but for a constant, and its gradient."""
    weights, widths, means = _unpack(parameters)
    t = (z - means[:, None]) / widths[:, None]
    terms = np.log(weights / widths)[:, None] - t * t / 2
    top = terms.max(axis=0)
    parts = np.exp(np.maximum(terms - top, -50.0))
    total = parts.sum(axis=0)
    parts *= share / total
    by_width = (parts * (t * t - 1)).sum(axis=1)
    by_mean = (parts * t).sum(axis=1) / widths
    by_mean += by_width * means / ((NARROWEST / SPREAD) ** 2 + means**2)
    gradient = np.concatenate([parts.sum(axis=1) - weights, by_mean, by_width])
    return -np.sum(share * (top + np.log(total))), -gradient
