"""Find the ADC's top, at which the highest readings pile up."""

from typing import Any

import numpy as np

from ...arrays import Array
from ..hits import Hits, by_layer, layer_rows
from ..strips.labels import compact, label_names

# The log likelihood ratio that chance does not reach in any of the hundred windows that are tried.
# The window of the very highest reading is but one, so it starts ahead: and more so at 2ⁿ − 1 or
# 2ⁿ − 2, where one highest reading in fifty is by chance.
EVIDENCE, HEAD_START = 12.0, 4.0
MIN_PILE = 3
ABOVE = 1 / 8  # of a pile may lie above it: strips with a low pedestal, and corrupt readings
# The last bin of an ADC of four bits may be no fuller than the one before. But a spectrum that ends
# by itself does not drop from such a bin to nothing.
COARSE, LAST_BIN, MIN_LAST_BIN = 16, 0.7, 30
HIGHEST = 200  # different readings, which show the ADC's step
SAMPLE = 1000  # hits, which show the spread of the charge


def find_saturation(hits: Hits) -> tuple[dict[str, float], str]:
    """The top of each layer that has one, and a sentence on that. What reads so much is clipped."""
    usable = np.isnan(hits.saturation) & (hits.center > 0) & (hits.center < np.inf)
    layers = layer_rows(hits, usable)
    found = {name: pile[0] for name, rows in layers.items() if (pile := _pile(hits, rows))}
    # Layers mostly have the same ADC, so those with too few clipped hits show it together.
    if len(found) < len(layers) > 1 and (pile := _pile(hits, np.flatnonzero(usable))):
        for name, rows in layers.items():
            if hits.center[rows].max() <= pile[1]:
                found.setdefault(name, pile[0])
    if not found:
        return found, ""
    share = np.mean(usable & (hits.center >= saturation_of(hits, found)))
    level = by_layer({name: f"{top:.5g}" for name, top in found.items()}, len(found) == len(layers))
    clipped = f"{100 * share:.2g}% of the hits are taken as clipped"
    return found, f"the readings pile up at the ADC's top: {clipped}, at {level}"


def saturation_of(hits: Hits, tops: dict[str, float]) -> Any:
    """Each hit's own top, or else that of its layer, which is infinite where none was found."""
    top: Any = np.inf
    if tops:
        names, layer = label_names(hits.layer)
        top = np.array([tops.get(name, np.inf) for name in names])[layer]
    own = compact(hits.saturation)
    return np.where(np.isnan(own), top, own)


@np.errstate(all="ignore")
def _pile(hits: Hits, rows: Any) -> tuple[float, float] | None:
    """The two edges of a pile among the highest seeds of some hits, if there is one."""
    seeds = np.sort(hits.center[rows])
    ends = np.append(-1, np.flatnonzero(np.diff(seeds, append=np.inf)))[-HIGHEST - 1 :]
    levels, counts = seeds[ends[1:]], np.diff(ends)
    if len(levels) < 2:
        return None
    if 3 < len(levels) <= COARSE and counts[-1] > max(MIN_LAST_BIN, LAST_BIN * counts[-2]):
        return levels[-1], levels[-1]

    # One step of the ADC holds a top that all strips share. Pedestals spread it, but by less than
    # the charge spreads true readings.
    step = np.diff(levels).min()
    widths = _spread(hits, rows) * 0.5 ** np.arange(0.5, 6, 0.5)
    widths = step * np.unique(np.append(widths // step, 1).clip(1))[:, None]
    skipped = 2 ** np.arange(max(1, int(ABOVE * len(seeds))).bit_length()) - 1
    end = seeds[-1 - skipped]
    # Rows that were written several times are no pile.
    least = MIN_PILE * counts[-3 * MIN_PILE :].min()
    evidence = _evidence(seeds, end + step / 2, widths, least)
    full_scale = levels[-1] > 2 * COARSE and (np.log2(levels[-1] + [1, 2]) % 1 == 0).any()
    evidence[0, 0] += HEAD_START * (1 + full_scale)
    width, place = np.unravel_index(evidence.argmax(), evidence.shape)
    if not evidence[width, place] > EVIDENCE:
        return None
    top = end[place]
    bottom = seeds[seeds.searchsorted(top + step / 2 - widths[width, 0])]
    # The thin tails of a pile lie outside the best window.
    return bottom - (top - bottom) / 2, top + (top - bottom) / 2


def _spread(hits: Hits, rows: Any) -> float:
    """The width of the narrowest range that holds a quarter of the charges."""
    rows = rows[:: len(rows) // SAMPLE + 1]
    charge = np.sort(np.nansum([each[rows] for each in (hits.left, hits.center, hits.right)], 0))
    quarter = len(charge) // 4
    return float(np.nan_to_num(np.fmin.reduce(charge[quarter:] - charge[: len(charge) - quarter])))


def _evidence(seeds: Array, upper: Array, widths: Array, least: float) -> Array:
    """For windows of these widths below these edges, the log likelihood ratio of a pile in each.

    Without clipping, the density of the seeds falls from their median to the highest. So of the k
    in a window, and the n in a stretch m times as wide below it, the window would hold a share of
    at most 1/(1 + m). The seed that places the window is no evidence.
    """
    lower, m = upper - widths, 4.0 ** np.arange(9)[:, None, None]
    to_upper, to_lower = seeds.searchsorted(upper), seeds.searchsorted(lower)
    k, n = to_upper - to_lower - 1, to_lower - seeds.searchsorted(lower - m * widths)
    piled = (k + 1 >= least) & (k > n[0]) & (len(seeds) - to_upper <= ABOVE * k)
    falling = (m == 1) | (lower - m * widths >= seeds[to_lower // 2])
    ratio = k * np.log(k * (1 + m) / (k + n)) + n * np.log(n.clip(1) * (1 + 1 / m) / (k + n))
    return np.where(piled & falling & (k * m > n), ratio, 0).max(0)
