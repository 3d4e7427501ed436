"""The smear law that makes the hits' misses likeliest: see "δ-rays" in docs/sensors.md."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from ...arrays import Array
from ...detector.layers import Layers
from ...detector.sensor.smear_law import LAW_COLUMNS, TERMS, features, smears
from ..tracks import OUTLIERS
from . import checks
from .equations import Estimate
from .iteration import as_layers, refine, rounded
from .sample import Sample
from .trial import Misses, Trial
from .variance_step import scattering_alone

# Rows for the core, the tail and the odds: the logarithm of the value, and the two exponents.
START = np.array([[np.log(0.01), 0, 2], [np.log(0.06), 0, 2], [np.log(0.01), 0, 4]])
LOWEST = np.array([[np.log(1e-4), -3, 0], [np.log(0.01), -3, 0], [np.log(1e-4), -3, 0]])
HIGHEST = np.array([[0, 3, 8], [1, 3, 8], [0, 3, 8]])
# The width of the exponents' prior. It holds them at 0 where all hits have one width or charge.
EXPONENTS = 3.0
# A law is kept if its exponents gain this much log likelihood, in all and for each hit. Chance
# gains 3 in all. A hit gains 0.002 from the steps of a coarse ADC, and 0.01 or more from δ-rays.
EVIDENCE, EVIDENCE_A_HIT = 20.0, 0.005
OUTLIER_STRIPS = 10.0
LAW_ROUNDS = 2
OUTLIER_ERROR = 30.0  # pitches: enough for a hit not to count


def with_laws(
    sample: Sample,
    trial: Trial,
    estimate: Estimate,
    rotations: Array,
    layers: Layers,
    misses: Misses,
) -> Layers:
    """Where the misses show a smear law, it replaces the smear that the layers of a pitch share.

    The law and the other corrections then take turns, with each hit as the fit measures it.
    """
    hits, kinds, row = sample.hits, sample.kinds, sample.hit_layer
    common = np.array([estimate.smear2[kinds == kind].min(initial=np.inf) for kind in kinds])
    own = np.sqrt(sample.layers.smear**2 + (estimate.smear2 - common).clip(0))
    besides = np.where(np.isnan(own[row]), hits.smear, own[row]) / hits.pitch
    laws = learn_laws(sample, misses, besides, kinds)
    if not (lawful := np.isfinite(laws["charge"])).any():
        return layers
    smear, kinds = rounded(np.where(lawful, own, layers.smear)), np.where(lawful, kinds, np.nan)
    estimate = replace(estimate, smear2=0 * estimate.smear2)
    for _ in range(LAW_ROUNDS):
        layers = replace(layers, smear=smear, **laws)
        shift, (predicted, variance) = layers.shifts(hits), trial.predict(hits, layers)
        y, variance = trial.measure(layers.apply(hits), predicted + shift, variance)
        again = sample.remeasured(
            y - shift, np.minimum(variance, (OUTLIER_ERROR * hits.pitch) ** 2)
        )
        estimate, equations, _ = refine(again, estimate, rotations)
        if not sample.scattering_given:
            theta2, error = scattering_alone(
                sample, estimate, equations, _room(sample, laws, misses)
            )
            # Scattering that is mere chance would widen the slopes' errors by up to a fifth.
            chance = theta2 < checks.MEASURED * error < np.inf
            estimate = replace(estimate, theta2=0.0 if chance else theta2)
        notes = tuple(checks.notes(sample, estimate, equations))
        layers = replace(as_layers(sample, estimate, notes), smear=smear, **laws)
        misses = trial.misses(hits, layers)
        laws = learn_laws(sample, misses, besides, kinds, sure=True)
    note = "the smear grows with a cluster's width and charge, by the law in core, tail and odds"
    laws = {name: rounded(column) for name, column in laws.items()}
    return replace(layers, **laws, notes=(*layers.notes, note))


def _room(sample: Sample, laws: dict[str, Any], misses: Misses) -> Array:
    """How much of each layer's variance its core could give up to the scattering."""
    layer = sample.hit_layer
    law = {name: column[layer] for name, column in laws.items()}
    core = np.minimum(smears(law, misses.width, misses.charge / law["charge"])["core"], misses.own)
    known = (layer >= 0) & np.isfinite(core)
    count = np.bincount(layer[known], minlength=len(sample.layers)).clip(1)
    return np.nan_to_num(
        np.bincount(layer[known], core[known], len(count)) / count * sample.pitch**2
    )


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
        law, best = _maximise(data, START, exponents=True)
        least = max(EVIDENCE, EVIDENCE_A_HIT * some.sum())
        if sure or best - _maximise(data, law, exponents=False)[1] > least:
            rows = (kinds == kind) & np.isfinite(typical)
            law = np.column_stack([np.exp(law[:, 0]), law[:, 1:].round(3) + 0.0])
            columns["charge"][rows] = typical[rows]
            for name, value in zip(TERMS, law.flat, strict=True):
                columns[name][rows] = value
    return columns


def _median(values: Array) -> float:
    return float(np.median(values)) if len(values) else np.nan


def _maximise(
    data: tuple[Array, Array, Array], start: Array, exponents: bool
) -> tuple[Array, float]:
    """The best law with or without `exponents`, and its log likelihood."""
    from scipy.optimize import minimize  # slow to import, and a fit alone does not need it

    free, scale = np.array([1, exponents, exponents]), len(data[1])

    def cost(law: Array) -> tuple[float, Array]:
        value, gradient = log_likelihood(law.reshape(3, 3), *data)
        return -value / scale, -gradient.ravel() / scale

    bounds = np.column_stack([(LOWEST * free).flat, (HIGHEST * free).flat])
    best = minimize(cost, (start * free).ravel(), jac=True, bounds=bounds, tol=0.05 / scale)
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
