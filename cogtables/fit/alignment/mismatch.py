"""Whether a response is that of these clusters.

If it is, a hit's own position is right on average, wherever across the strip and at whatever angle
the hit lies. If not, a smear would hide that, and the tracks would be needlessly rough.
"""

import numpy as np

from ...detector.findings import Finding
from .sample import Sample
from .trial import Misses

PHASES, SLOPES = 10, 6  # the cells in which the misses are averaged
CHANCE = 6.0  # standard errors by which their χ² must stand out
# Of the hits' own errors. A response that is calibrated from 1,000 clusters is off by about this.
TOLERATED = 0.4


def mismatch(sample: Sample, misses: Misses) -> Finding | None:
    sound = np.isfinite(misses.miss + misses.others) & (sample.hits.center < sample.hits.saturation)
    bias = [_bias(misses, sound & (sample.hit_layer == row)) for row in range(len(sample.layers))]
    if not max(bias) > TOLERATED:
        return None
    worst = int(np.argmax(bias))
    text = (
        f"the response does not match the clusters: in {sample.layers.describe(worst)} it "
        f"misplaces the hits by {bias[worst]:.2g} times their error"
    )
    advice = "Is it from another bias voltage or sensor? Calibrate one from these hits"
    return Finding("response", text, advice, str(sample.layers.layer[worst]), figure=bias[worst])


def _bias(misses: Misses, chosen: np.ndarray) -> float:
    """The RMS of the cells' mean misses over the hits' own error, or 0 if chance explains them."""
    if chosen.sum() < 2 * PHASES * SLOPES:
        return 0.0
    miss, own, others, phase, _, width, slope = (column[chosen] for column in misses)
    cell = (phase * PHASES).astype(int).clip(max=PHASES - 1)
    if np.ptp(width) > 0:
        cell += PHASES * (slope.argsort().argsort() * SLOPES // len(slope))
    error = np.sqrt(own + others)
    pull = (miss - np.median(miss)) / error
    spread = np.quantile(abs(pull), 0.6827)
    pull, weight = pull.clip(-3 * spread, 3 * spread), error**-2
    sums, weights = np.bincount(cell, pull / error), np.bincount(cell, weight)
    freedom = np.count_nonzero(weights)
    excess = np.sum(sums**2 / weights.clip(1e-300)) - freedom * pull.var()
    if excess < CHANCE * np.sqrt(2 * freedom) * pull.var():
        return 0.0
    return float(np.sqrt(excess / (weight @ own)))
