"""The smear law that makes the hits' misses likeliest: see "δ-rays" in docs/sensors.md."""

from typing import Any

import numpy as np
from scipy.special import expit

from ...arrays import Array
from ...detector.smear_law import LAW_COLUMNS, TERMS, features
from ..tracks import OUTLIERS
from .sample import Sample
from .trial import Misses

# Rows for the core, the tail and the odds: the logarithm of the value, and the two exponents.
START = np.array([[np.log(0.01), 0, 2], [np.log(0.06), 0, 2], [np.log(0.01), 0, 4]])
LOWEST = np.array([[np.log(1e-4), -3, 0], [np.log(0.01), -3, 0], [np.log(1e-4), -3, 0]])
HIGHEST = np.array([[0, 3, 8], [1, 3, 8], [0, 3, 8]])
# The width of the exponents' prior. It holds them at 0 where all hits have one width or charge.
EXPONENTS = 3.0
# A law is kept if its exponents gain this much log likelihood. Chance gains 3, and δ-rays hundreds.
EVIDENCE = 20.0
OUTLIER_STRIPS = 10.0


def learn_laws(
    sample: Sample, misses: Misses, smear: Array, kinds: Array, sure: bool = False
) -> dict[str, Any]:
    """The columns of the layers, with one law for those of each of the `kinds`.

    They are NaN for a kind that shows no law, unless that is `sure`. `smear` is that of each hit
    besides, in pitches.
    """
    layer, count = sample.hit_layer, len(sample.layers)
    columns = {name: np.full(count, np.nan) for name in LAW_COLUMNS}
    sound = (layer >= 0) & np.isfinite(misses.miss + misses.others + misses.charge)
    typical = np.array([_median(misses.charge[sound & (layer == each)]) for each in range(count)])
    for kind in np.unique(kinds[np.isfinite(kinds + typical)]):
        some = sound & (kinds[layer] == kind)
        X = features(misses.width[some], misses.charge[some] / typical[layer[some]])
        data = X, misses.miss[some] ** 2, (misses.own + misses.others + smear**2)[some]
        law, best = _maximise(data, exponents=True)
        if sure or best - _maximise(data, exponents=False)[1] > EVIDENCE:
            rows = (kinds == kind) & np.isfinite(typical)
            law = np.column_stack([np.exp(law[:, 0]), law[:, 1:].round(3) + 0.0])
            columns["charge"][rows] = typical[rows]
            for name, value in zip(TERMS, law.flat, strict=True):
                columns[name][rows] = value
    return columns


def _median(values: Array) -> float:
    return float(np.median(values)) if len(values) else np.nan


def _maximise(data: tuple[Array, Array, Array], exponents: bool) -> tuple[Array, float]:
    """The best law with or without `exponents`, and its log likelihood."""
    from scipy.optimize import minimize  # slow to import, and a fit alone does not need it

    free, scale = np.array([1, exponents, exponents]), len(data[1])

    def cost(law: Array) -> tuple[float, Array]:
        value, gradient = log_likelihood(law.reshape(3, 3), *data)
        return -value / scale, -gradient.ravel() / scale

    bounds = np.column_stack([(LOWEST * free).flat, (HIGHEST * free).flat])
    best = minimize(cost, (START * free).ravel(), jac=True, bounds=bounds, tol=0.05 / scale)
    return best.x.reshape(3, 3), -best.fun * scale


def log_likelihood(law: Array, X: Array, square: Array, variance: Array) -> tuple[float, Array]:
    """That of misses of this `square`, and its gradient. Each is a core, a tail or an outlier."""
    log_core, log_tail, log_odds = law @ X
    core, tail, odds = np.exp(2 * log_core), np.exp(2 * log_tail), expit(log_odds)
    v = np.array([variance + core, variance + core + tail])
    parts = np.array([1 - odds, odds]) * np.exp(-np.minimum(square / (2 * v), 100)) / np.sqrt(v)
    outlier = OUTLIERS / np.sqrt(OUTLIER_STRIPS**2 / (2 * np.pi) + variance)
    parts /= (whole := parts.sum(0) + outlier)
    by_variance = parts * (square / v - 1) / v
    by_log = [by_variance.sum(0) * core, by_variance[1] * tail, parts[1] - odds * parts.sum(0)]
    prior = law * [0, 1, 1] / EXPONENTS**2
    return np.log(whole).sum() - np.sum(law * prior) / 2, by_log @ X.T - prior
