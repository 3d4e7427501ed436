"""One layer's response from tracks that spread their charge: see docs/sensors.md."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from ...arrays import Array
from ...errors import InputError
from ...kernel.folds import CLIPPED, DISTANCES, LEAST_WIDTH, integral, own_fractions, straggle
from ...kernel.sensor import PER_PITCH
from ..hits import Hits, clusters_of
from ..response import NODES, blank_traits
from ..sensor.folding import NARROW, fold, path_lengths
from .layer import LayerFit
from .penalised import maximise
from .strip_likelihood import (
    BASIS,
    DEPTH,
    DRIFT,
    SHAPE,
    STEPS,
    STRAGGLING,
    USUAL_STRAGGLING,
    Bundle,
    StripLikelihood,
)

# So many fix a thickness to 0.5%, and f far better than a wide cluster's noise needs.
MOST_CLUSTERS, BUNDLES = 6000, 48
# Clusters of more than this times the typical charge have too many δ-rays to teach much.
ORDINARY = 1.4
# The nodes resolve a noise of this share of the charge.
LEAST_NOISE = 0.012
# A cluster's size is n = (Σy)²/Σy², and n² is about POINT + u² for a track of the width u.
POINT = 2.0
# Whole clusters of a larger n² do not fit into three strips. Floating strips give up to 3.3.
WIDE = 4.0
# Three strips hold a track's charge up to this width. Wider ones than WIDEST only cost time.
THREE_STRIPS, WIDEST = 1.3, 8.0
CHANCE = 5.0  # standard errors by which a finding must stand out
TOO_WIDE = 3.0  # times their clusters: tracks of that width come from a wrong thickness or angle
KNOWN = 0.03  # a thickness is stated if its relative error is below this


@dataclass(frozen=True)
class Widths:
    """u = |depth·slope + drift|, and whether each of the two is `free` to be learnt."""

    depth: float
    drift: float
    free: tuple[bool, bool]

    def at(self, slope: Array) -> Array:
        return np.hypot(self.depth * slope + self.drift, LEAST_WIDTH)


def first_widths(hits: Hits, slope: Array) -> Widths | None:
    """A first guess from the clusters' sizes. It is None if one angle and three strips will do.

    The slopes are NaN if they are unknown, or the same for all tracks.
    """
    clusters, charge = clusters_of(hits), fold(hits, 0.0)["charge"]
    y = np.where(clusters.readings > 2 * clusters.sigmas, clusters.readings, 0)
    square = (charge**2 / np.maximum(clusters.reduce(np.add, y * y), hits.center**2)) ** 2
    ordinary = charge < ORDINARY * np.quantile(charge, 0.75)
    typical, ordinary = np.median(square[ordinary]), ordinary & np.isfinite(slope)
    depth = _given(abs(hits.thickness / hits.pitch))
    lorentz = _given(hits.lorentz * np.sign(hits.pitch))
    free = bool(np.isnan(depth)), bool(np.isnan(lorentz))
    if depth == 0:
        return None

    grows = ordinary.sum() > len(hits) / 4 and _growth(slope[ordinary], square[ordinary])
    if grows:
        depth, lorentz = grows[0] if free[0] else depth, grows[1] if free[1] else lorentz
    if ordinary.any() and not all(free):
        width = depth * np.median(abs(slope[ordinary] + np.nan_to_num(lorentz)))
        _refuse_too_wide(hits, width, typical**0.5)
    if grows:
        return Widths(depth, depth * lorentz, free)
    wide = hits.clusters is not None and typical > WIDE
    width = np.sqrt(typical - POINT) if wide else 0.0
    if free[0] or not ordinary.any():
        return Widths(0, width, (False, True)) if wide else None
    # A thickness is given, and the fit will use it. The drift makes up the rest of the width.
    own = depth * np.median(slope[ordinary])
    drift = depth * lorentz if not free[1] else np.copysign(width, own) - own if wide else 0.0
    known = Widths(depth, drift, free)
    return known if np.quantile(known.at(slope[ordinary]), 0.9) > NARROW else None


def _refuse_too_wide(hits: Hits, width: float, size: float) -> None:
    if width > TOO_WIDE * size:
        given = {name: _given(getattr(hits, name)) for name in ("thickness", "lorentz")}
        cause = " and ".join(f"a {name} of {x:g}" for name, x in given.items() if np.isfinite(x))
        raise InputError(
            f"with {cause}, these tracks are {width:.3g} strips wide, but their clusters have "
            f"about {size:.2g}. Are thickness, pitch and z in one unit, and is lorentz a tangent?"
        )


def _given(column: Array) -> float:
    return float(np.nanmedian(column)) if np.isfinite(column).any() else np.nan


def _growth(slope: Array, square: Array) -> tuple[float, float] | None:
    """The k and l for which n² grows as k²·(slope + l)², if it changes by 5% or more."""
    low, high = np.quantile(slope, [0.02, 0.98])
    if not high > low:
        return None
    central, half = (slope >= low) & (slope <= high), (high - low) / 2
    t, square = (slope[central] - low) / half - 1, square[central]
    bend, rise, level = np.polyfit(t, square, 2)
    curve = (bend * t + rise) * t
    if len(t) * curve.var() < CHANCE**2 * square.var() or np.ptp(curve) < square.mean() / 20:
        return None
    # Over a short range of slopes the bend is lost in the noise. Then n² itself tells the width.
    bend = max(bend, rise**2 / (4 * max(level - POINT, level / 4)))
    return np.sqrt(bend) / half, rise / (2 * bend) * half - (low + half)


def fit_inclined(hits: Hits, slope: Array, guess: Widths) -> LayerFit:
    """The clusters must have their thresholds, and be `selection.usable`."""
    slope = slope if guess.depth else np.zeros(len(hits))
    hits, slope = hits[np.isfinite(slope)], slope[np.isfinite(slope)]
    width, traits = guess.at(slope), blank_traits(1)
    rows = fold(hits, width)
    traits["charge"], traits["path_slope"], traits["path_square"] = _paths(slope, rows["charge"])
    typical = traits["charge"] * path_lengths(traits, 0, slope)
    excess = rows["charge"] / typical

    widest = THREE_STRIPS if hits.clusters is None else WIDEST
    chosen = np.flatnonzero((excess < ORDINARY) & (width <= max(widest, np.quantile(width, 0.3))))
    chosen = chosen[np.lexsort([excess[chosen], slope[chosen].round(6)])]
    chosen = chosen[np.linspace(0, len(chosen) - 1, min(len(chosen), MOST_CLUSTERS)).astype(int)]
    # A variance that grew with the charge would serve to mend the spectrum's shape.
    mean = excess[chosen].mean()
    uneven = straggle(width, np.ones(1)) * (mean / excess) ** 2
    bundles = [
        _bundle(hits[some], slope[some], rows[some], mean * typical[some], uneven[some])
        for some in np.array_split(chosen, BUNDLES if guess.depth else BUNDLES // 4)
        if len(some)
    ]

    # With only the Lorentz angle given, the slopes are counted from it, and the drift stays 0.
    origin = guess.drift / guess.depth if guess.free == (True, False) else 0.0
    bundles = [replace(each, slope=each.slope + origin) for each in bundles]
    likelihood = StripLikelihood(bundles, max(excess[chosen].std() / mean, 0.03), guess.free)
    box = ndtr((np.array([[0.5], [1.5]]) - abs(DISTANCES)) / 0.2)
    start = np.linalg.lstsq(BASIS, np.log([0.92, 0.04] @ box + 0.002), rcond=None)[0]
    start = np.append(start, [guess.depth, guess.drift - origin * guess.depth, 1, 0])
    x, best, converged = maximise(likelihood, start)

    prior = np.diag(likelihood.ranges()[2] ** -2) + likelihood.roughness
    error = np.sqrt(np.linalg.inv(best.information + prior).diagonal())
    depth = x[DEPTH] if guess.free[0] else guess.depth
    traits["depth"], traits["drift"] = depth, x[DRIFT] + origin * depth
    if x[STRAGGLING] > CHANCE * error[STRAGGLING]:
        traits["straggling"] = USUAL_STRAGGLING * x[STRAGGLING]
    if error[DEPTH] < KNOWN * depth:
        pitch = np.median(hits.pitch)
        traits["thickness"], traits["lorentz"] = depth * abs(pitch), traits["drift"] / depth
        # At a single angle, the width does not show its sign.
        traits["lorentz"] *= np.sign(pitch) if np.ptp(slope) or not guess.free[1] else np.nan
    # Clusters fix f only up to a shift. Centre their impact points on the strips.
    shift = np.average(STEPS, weights=best.occupancy) / PER_PITCH
    shape = np.interp(DISTANCES + shift, DISTANCES, np.exp(BASIS @ x[SHAPE]))
    shape *= PER_PITCH / shape.sum()
    level = np.maximum(abs(traits["drift"]), LEAST_WIDTH)
    fractions = own_fractions(integral(shape), level, np.ones(1), NODES)[:, 0]
    return LayerFit(fractions, shape, traits[0], converged)


def _paths(slope: Array, charge: Array) -> tuple[float, float, float]:
    """Q, a and b of the typical charge Q·√(1 + a·slope + b·slope²), from medians in bins of slope.

    The priors on a and b are those of a plain path through the sensor, and yield to any evidence.
    """
    bins = np.array_split(np.argsort(slope, kind="stable"), 16)
    at, square = (np.array([np.median(x[some]) for some in bins]) for x in (slope, charge**2))
    design, weight = np.vander(at, 3, increasing=True), np.sqrt(len(slope) / len(bins)) / square
    prior = np.array([[0, 1, 0], [-1, 0, 1]]) / square.mean() / max(abs(at).max(), 1) ** 2
    matrix = np.vstack([design * weight[:, None], prior])
    level, a, b = np.linalg.lstsq(matrix, np.append(square * weight, [0, 0]), rcond=None)[0]
    return (np.sqrt(level), a / level, b / level) if level > 0 else (np.median(charge), 0, 0)


def _bundle(hits: Hits, slope: Array, rows: Any, typical: Array, uneven: Array) -> Bundle:
    """Each cluster ends at the first strip on either side of its seed that was not read."""
    clusters, half = clusters_of(hits), int(np.ceil(rows["width"].max() / 2 + 1.5))
    middle = np.rint(rows["first"]).astype(int)[:, None]
    place = middle + np.arange(-half, half + 1)  # from the seed
    index = place - clusters.first[:, None]
    inside = (index >= 0) & (index < clusters.sizes[:, None])
    index = np.where(inside, clusters.edges[:-1, None] + index, clusters.seeds[:, None])
    threshold = np.where(hits.threshold > 0, hits.threshold, -np.inf)[:, None]
    y = np.where(inside, clusters.readings[index], np.nan if hits.clusters is None else -np.inf)
    sigma = np.where(np.isnan(y), hits.sigma_center[:, None], clusters.sigmas[index])

    unread, below = ~(np.isfinite(y) & (y >= threshold)), y < threshold
    seed = (half - middle).clip(0, 2 * half)
    strip = np.arange(2 * half + 1)
    left = np.where(unread & (strip < seed), strip, -1).max(1)
    right = np.where(unread & (strip > seed), strip, len(strip)).min(1)
    read = (strip > left[:, None]) & (strip < right[:, None]) & ~unread
    ends = np.array([left, right]).clip(0, 2 * half)
    censored = (ends == [left, right]) & np.take_along_axis(below, ends.T, 1).T

    clipped = read & (y >= hits.saturation[:, None])
    y = np.where(read, y, 0) * (1 + CLIPPED * clipped) / typical[:, None]
    sigma = np.hypot(np.maximum(sigma / typical[:, None], LEAST_NOISE), CLIPPED * clipped * y)
    limits = np.where(censored, hits.threshold / typical, np.inf)
    single = np.float32
    return Bundle(
        float(slope.mean()), single(y), single(sigma), read, ends, single(limits), single(uneven)
    )
