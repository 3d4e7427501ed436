"""Recognise zero-suppressed readings, and infer the threshold below which they were dropped."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ..hits import Hits, by_layer, layer_rows
from ..strips.clusters import Clusters
from ..strips.labels import label_names

# Were these many zeros true readings, some others would be negative.
MIN_ZEROS, MIN_ZERO_SHARE = 10, 0.02
MAX_NEGATIVE_SHARE = 0.01  # of the zeros: a few corrupt rows must not hide the suppression
# The readings just above a threshold crowd against it: of N, the lowest is some σ/N away.
LOWEST = 0.002
# Without a threshold, noise spreads the readings between the quantiles LOWEST and LOW over 1.2σ or
# more. Under half of that, among enough of them, is an edge.
LOW, EDGE, MIN_READINGS = 0.05, 0.6, 100
QUIET = 2.0  # σ: a strip without charge seldom reads more, so such a threshold needs no edge
WINDOWS = 0.99  # if this share of the clusters have one size, that is a setting of the readout


def find_thresholds(hits: Hits) -> tuple[dict[str, tuple[float, float]] | None, str]:
    """Each layer's threshold as `_infer` gives it, or None if there is nothing to go by, and a
    sentence on that if any has one.
    """
    zeros = 2 * len(hits) - np.count_nonzero(hits.right) - np.count_nonzero(hits.left)
    if (hits.clusters is None and zeros < MIN_ZEROS) or not np.isnan(hits.threshold).any():
        return None, ""
    layers = layer_rows(hits, np.isnan(hits.threshold) & (hits.center > 0))
    found = {name: _infer(hits[rows]) for name, rows in layers.items()}
    levels = {
        name: f"{multiple:.3g}σ" if multiple else f"{fixed:.3g}"
        for name, (fixed, multiple) in found.items()
        if fixed or multiple
    }
    below = "a neighbour of 0" if hits.clusters is None else "a strip beside a cluster"
    note = f"the readings are zero-suppressed: {below} is taken as below a threshold of "
    return found, note + by_layer(levels, len(levels) == len(found)) if levels else ""


def with_thresholds(hits: Hits, found: dict[str, tuple[float, float]] | None) -> Hits:
    """The hits with those thresholds, where they have none."""
    if found is None:
        return hits
    names, layer = label_names(hits.layer)
    fixed, multiple = np.array([found.get(name, (0, 0)) for name in names]).T
    threshold = fixed[layer]
    if multiple.any():
        threshold = np.where(multiple[layer], multiple[layer] * _unread_sigma(hits), threshold)
    # A strip that has a reading was read, whatever the estimate says.
    threshold = np.fmin(threshold, _lowest_reading(hits))
    return replace(hits, threshold=np.where(np.isnan(hits.threshold), threshold, hits.threshold))


def _infer(hits: Hits) -> tuple[float, float]:
    """One layer's threshold, as a reading or else in σ. Both are 0 if nothing is suppressed."""
    if (clusters := hits.clusters) is None:
        readings, sigmas = hits.readings[::2].ravel(), hits.sigmas[::2].ravel()
    else:
        # Seeds often have a higher threshold of their own.
        beside = clusters.listed & (clusters.places != 0)
        readings, sigmas = clusters.readings[beside], clusters.sigmas[beside]
    known = (sigmas > 0) & np.isfinite(readings) & np.isfinite(sigmas)
    ratios = readings[known] / sigmas[known]
    if not (_has_zeros(readings) or (clusters is not None and _stop(clusters, ratios))):
        return 0.0, 0.0
    read = known & (readings > 0)
    if not read.any():
        return np.min(hits.center), 0.0

    # A threshold is either one number or a multiple of each strip's σ. The true kind lies higher.
    readings, sigmas = readings[read], sigmas[read]
    fixed = min(np.quantile(readings, LOWEST, method="lower"), np.quantile(hits.center, LOWEST))
    multiple = np.quantile(readings / sigmas, LOWEST, method="lower")
    if np.ptp(sigmas) and multiple * sigmas.mean() > fixed * (1 + 1e-9):
        return 0.0, multiple
    # An ADC rounds, so its lowest reading stands for half a step less.
    levels = np.unique(readings[readings >= fixed])
    if 1 < len(levels) < len(readings) / 4:
        fixed -= min(levels[1] - levels[0], fixed) / 2
    return fixed, 0.0


def _has_zeros(readings: Array) -> bool:
    """Whether strips that were not read are written as 0."""
    zeros, negative = np.sum(readings == 0), np.sum(readings < 0)
    many = zeros >= max(MIN_ZEROS, MIN_ZERO_SHARE * readings.size)
    return bool(many and negative <= MAX_NEGATIVE_SHARE * zeros)


def _stop(clusters: Clusters, ratios: Array) -> bool:
    """Whether the clusters end where their readings, as `ratios` to σ, fall below some level."""
    if np.bincount(clusters.sizes, minlength=3)[2:].max() >= WINDOWS * len(clusters):
        return False
    if not len(ratios):
        return True
    lowest, low = np.quantile(ratios, [LOWEST, LOW], method="lower")
    has_edge = lowest > 0 and low - lowest < EDGE and len(ratios) >= MIN_READINGS
    return bool(has_edge or lowest >= QUIET)


def _unread_sigma(hits: Hits) -> Array:
    """A hit has one threshold: that of the neighbour that reads 0, or else the mean of both."""
    right = np.where(hits.right == 0, hits.sigma_right, hits.sigma_left)
    left = np.where(hits.left == 0, hits.sigma_left, hits.sigma_right)
    return (right + left) / 2


def _lowest_reading(hits: Hits) -> Array:
    """The lowest that is positive, of each cluster or else of its two neighbours."""
    if (clusters := hits.clusters) is None:
        return np.fmin(*(np.where(each > 0, each, np.inf) for each in (hits.right, hits.left)))
    return clusters.reduce(np.minimum, np.where(clusters.readings > 0, clusters.readings, np.inf))
