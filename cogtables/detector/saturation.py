"""Find the ADC's top, at which the highest readings pile up."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from .hits import Hits, by_layer, layer_rows

EVIDENCE = 12.0  # the log likelihood ratio of a pile. Chance gives as much in 1 of 100,000 layers.
MIN_PILE = 3
ABOVE = 1 / 8  # of a pile may lie above it: strips with a low pedestal, and corrupt readings
# The last bin of an ADC of four bits may be no fuller than the one before. But a spectrum that ends
# by itself does not drop from such a bin to nothing.
COARSE, LAST_BIN, MIN_LAST_BIN = 16, 0.7, 30
HIGHEST = 200  # different readings, from which the ADC's step is taken


def infer_saturation(hits: Hits) -> tuple[Hits, str]:
    """The hits with each layer's top filled in, and a sentence on that if any has one.

    A reading at or above the top is clipped. Where none is, the top is infinite.
    """
    unknown = np.isnan(hits.saturation)
    if not unknown.any():
        return hits, ""
    with np.errstate(invalid="ignore", over="ignore"):
        charge = hits.center + np.nan_to_num(hits.left) + np.nan_to_num(hits.right)
    usable = unknown & np.isfinite(charge) & (hits.center > 0)
    layers = layer_rows(hits, usable)
    piles = {name: _pile(hits.center[rows], charge[rows]) for name, rows in layers.items()}
    found = {name: pile[0] for name, pile in piles.items() if pile}
    # Layers mostly have the same ADC, so those with too few clipped hits show it together.
    if len(found) < len(layers) > 1 and (pile := _pile(hits.center[usable], charge[usable])):
        for name, rows in layers.items():
            if hits.center[rows].max() <= pile[1]:
                found.setdefault(name, pile[0])
    if not found and unknown.all():
        return replace(hits, saturation=np.inf), ""
    saturation = np.where(unknown, np.inf, hits.saturation)
    for name, top in found.items():
        saturation[layers[name]] = top
    clipped = np.sum(usable & (hits.center >= saturation))
    level = by_layer({name: f"{top:.5g}" for name, top in found.items()}, len(found) == len(layers))
    note = f"the readings pile up at the ADC's top: those from {level} are taken as clipped"
    return replace(hits, saturation=saturation), f"{note}, in {clipped} hits" if found else ""


def _pile(seeds: Array, charge: Array) -> tuple[float, float] | None:
    """The two edges of a pile among the highest seeds, if there is one.

    Without clipping their density falls towards the highest. So of the k + n seeds in a window and
    in a stretch m times as wide below it, the window would hold a share of at most 1/(1 + m).
    Windows are tried from one step of the ADC, for a top that all strips share, to half the spread
    of the charge, which no pile of true signals is narrower than.
    """
    seeds = np.sort(seeds)
    levels, counts = (each[-HIGHEST:] for each in np.unique(seeds, return_counts=True))
    if len(levels) < 2:
        return None
    if 3 < len(levels) <= COARSE and counts[-1] > max(MIN_LAST_BIN, LAST_BIN * counts[-2]):
        return levels[-1], levels[-1]
    step, spread = np.diff(levels).min(), np.ptp(np.quantile(charge, [0.25, 0.75]))
    widths = spread / 2 * 0.5 ** np.arange(0, 6, 0.25)
    widths = step * np.unique(np.append(widths // step, 0).clip(1))[:, None]
    skipped = 2 ** np.arange(max(1, int(ABOVE * len(seeds))).bit_length()) - 1
    upper = seeds[-1 - skipped] + step / 2
    lower, ratios = upper - widths, 2.0 ** np.arange(16)[:, None, None]

    def below(edge: Array) -> Array:
        return seeds.searchsorted(edge).astype(float)

    k = below(upper) - below(lower)
    n = below(lower) - below(lower - ratios * widths)
    median = seeds[(below(lower) // 2).astype(int)]
    tried = (ratios == 1) | (lower - ratios * widths >= median)
    tried &= (k > n[0]) & (k * ratios > n) & (len(seeds) - below(upper) <= ABOVE * k)
    # Rows that were written several times are no pile.
    tried &= k >= MIN_PILE * min(np.median(counts), np.min(counts[-MIN_PILE * 3 :]))
    k = k - 1  # the seed that places the window is no evidence
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = k * np.log(k * (1 + ratios) / (k + n))
        ratio += np.nan_to_num(n * np.log(n * (1 + 1 / ratios) / (k + n)))
    evidence = np.where(tried, ratio, 0).max(0)
    if not evidence.max() > EVIDENCE:
        return None
    best = np.unravel_index(evidence.argmax(), evidence.shape)
    start, end = seeds[seeds.searchsorted(lower[best])], seeds[-1 - skipped[best[1]]]
    # Pedestals spread a pile, and its thin tails lie outside the best window.
    return start - (end - start) / 2, end + (end - start) / 2
