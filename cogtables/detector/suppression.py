"""Recognise zero-suppressed readings, and infer the threshold below which they were dropped."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from .hits import Hits, layers

# Were these many zeros true readings, some others would be negative.
MIN_ZEROS, MIN_ZERO_SHARE = 10, 0.02
MAX_NEGATIVE_SHARE = 0.01  # of the zeros: a few corrupt rows must not hide the suppression
# The readings just above a threshold crowd against it: of N, the lowest is some σ/N away.
LOWEST = 0.002


def infer_thresholds(hits: Hits) -> tuple[Hits, str]:
    """The hits with each layer's threshold filled in, and a sentence on that if any has one."""
    zeros = 2 * len(hits) - np.count_nonzero(hits.right) - np.count_nonzero(hits.left)
    if zeros < MIN_ZEROS or not np.isnan(hits.threshold).any():
        return hits, ""
    threshold, found = hits.threshold.copy(), {}
    for name, in_layer in layers(hits).items():
        rows = np.flatnonzero(in_layer & np.isnan(threshold))
        threshold[rows], text = _infer(hits[rows])
        if text:
            found[name] = text
    if len(set(found.values())) > 1:
        found = {"": ", ".join(f"{text} in layer {name}" for name, text in found.items())}
    note = "the readings are zero-suppressed: a neighbour of 0 is taken as below a threshold of "
    return replace(hits, threshold=threshold), note + found.popitem()[1] if found else ""


def _infer(hits: Hits) -> tuple[Array | float, str]:
    """One layer's thresholds, and their value as text. That is empty if nothing is suppressed."""
    readings, sigmas = hits.readings[::2, hits.center > 0], hits.sigmas[::2, hits.center > 0]
    zeros = np.sum(readings == 0)
    if zeros < max(MIN_ZEROS, MIN_ZERO_SHARE * readings.size):
        return 0.0, ""
    if np.sum(readings < 0) > MAX_NEGATIVE_SHARE * zeros:
        return 0.0, ""
    read = (readings > 0) & (sigmas > 0) & np.isfinite(readings + sigmas)
    if not read.any():
        lowest = np.min(hits.center[hits.center > 0])
        return lowest, f"{lowest:.3g}"

    # A threshold is either one number or a multiple of each strip's σ. The true kind lies higher.
    readings, sigmas = readings[read], sigmas[read]
    fixed = np.quantile(readings, LOWEST, method="lower")
    multiple = np.quantile(readings / sigmas, LOWEST, method="lower")
    if multiple * sigmas.mean() > fixed * (1 + 1e-9):
        return _in_sigmas(hits, multiple), f"{multiple:.3g}σ"
    # An ADC rounds, so its lowest reading stands for half a step less.
    levels = np.unique(readings[readings >= fixed])
    if 1 < len(levels) < len(readings) / 4:
        fixed -= min(levels[1] - levels[0], fixed) / 2
    return _below_readings(hits, fixed), f"{fixed:.3g}"


def _in_sigmas(hits: Hits, multiple: float) -> Array:
    """A hit has one threshold: that of the neighbour that reads 0, or the mean if both do."""
    right = np.where(hits.right == 0, hits.sigma_right, hits.sigma_left)
    left = np.where(hits.left == 0, hits.sigma_left, hits.sigma_right)
    return _below_readings(hits, multiple * (right + left) / 2)


def _below_readings(hits: Hits, threshold: Array | float) -> Array:
    """A neighbour that has a reading was read, whatever the estimate says."""
    neighbours = hits.readings[::2]
    return np.minimum(threshold, np.where(neighbours > 0, neighbours, np.inf).min(0))
