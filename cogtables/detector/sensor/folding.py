"""From hits to the kernel's rows: three strips as they are, or whole clusters, folded."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Array
from ...kernel import fitter
from ...kernel.folds import CROSSING_ROW, LEAST_WIDTH
from ...kernel.sensor import HIT_COLUMNS, HIT_ROW
from ..hits import Hits, clusters_of
from ..placing.planes import Planes
from ..response import Response
from ..strips.clusters import MAX_STRIPS
from .smear_law import LAW_COLUMNS, smears

# A track of a smaller width changes a response less than diffusion does.
NARROW = 0.1


def response_layers(planes: Planes, plane: Any, response: Response, used: Any) -> Any:
    """Each hit's place among the response's layers. A plane that only scatters needs none."""
    if len(response.layers) == 1:
        return np.zeros(1, np.intp)
    label, number = planes.label.take(plane), np.zeros(len(planes.names), np.intp)
    for each in np.flatnonzero(np.bincount(label, used)):
        number[each] = response.number(planes.names[each])
    return number.take(label)


def needs_slopes(hits: Hits, response: Response) -> bool:
    return bool(response.traits["depth"].any() or (hits.thickness > 0).any())


def hit_rows(
    hits: Hits, layer: Any, response: Response, used: Any, slopes: Callable[[], Array]
) -> Any:
    """Rows of `HIT_ROW` if those will do, and else of `FOLD_ROW`.

    A hit that is not `used` loses its seed reading. The `slopes` are asked for only if they matter.
    """
    traits, inclined = response.traits, needs_slopes(hits, response)
    smeared = hits.smear_law is not None or traits["core"].any()
    if inclined or smeared or traits["drift"].any() or (hits.center >= hits.saturation).any():
        rows = folded_rows(hits, layer, response, slopes() if inclined else np.zeros(1))
    else:
        rows = np.empty(len(hits), HIT_ROW)
        for name in HIT_COLUMNS:
            rows[name] = getattr(hits, name)
    rows["layer"] = layer
    if not used.all():
        rows["center"][~used] = np.nan
    return rows


def centres(rows: Any) -> Any:
    """Where the rows' positions have their zero, in pitches from the seed."""
    return 0.0 if rows.dtype == HIT_ROW else rows["centre"]


def cores(rows: Any) -> Any:
    """The variance of the core of each row's smear law, in square pitches."""
    return 0.0 if rows.dtype == HIT_ROW else rows["core"]


def excesses(rows: Any) -> Array:
    """The charges over the typical ones, of the rows whose errors depend on that."""
    if rows.dtype == HIT_ROW:
        return np.empty(0)
    return rows["excess"][(rows["width"] + rows["core"] > 0) & (rows["excess"] > 0)]


@np.errstate(all="ignore")
def folded_rows(hits: Hits, layer: Any, response: Response, slope: Array) -> Any:
    """Each cluster folded at its track's width, with its smear."""
    traits, law = response.traits, laws(hits, layer, response)
    typical = law["charge"] * path_lengths(traits, layer, slope)
    rows = fold(hits, widths(hits, traits, layer, slope), typical, traits["straggling"][layer])
    # A block can be a gap between two readings, and the kernel takes no hit without charge.
    sides = np.nan_to_num(rows["left"]) + np.nan_to_num(rows["right"])
    rows["center"][rows["center"] <= np.where(hits.threshold > 0, 0, np.fmax(-sides, 0))] = np.nan
    if law["core"].any():
        for name, column in smears(law, rows["width"], rows["excess"]).items():
            rows[name] = column
    return rows


def fold(hits: Hits, width: Any, typical: Any = np.nan, straggling: Any = 0.0) -> Any:
    """Rows of `FOLD_ROW`, with their `centre` and `first` position counted from the seed."""
    clusters, crossings = clusters_of(hits), np.empty(len(hits), CROSSING_ROW)
    whole = hits.clusters is not None
    crossings["beside"] = np.where(hits.threshold > 0, 0, np.nan) if whole else np.nan
    crossings["threshold"], crossings["saturation"] = hits.threshold, hits.saturation
    crossings["width"], crossings["typical"], crossings["straggling"] = width, typical, straggling
    rows = fitter.fold(clusters.edges, clusters.readings, clusters.sigmas, crossings)
    rows["centre"] += clusters.first
    rows["first"] += clusters.first
    return rows


def widths(hits: Hits, traits: Any, layer: Any, slope: Array) -> Array:
    """u = |depth·slope + drift|, or 0 where the response's three fractions serve.

    A `thickness` and a `lorentz` of the hits replace those of the response.
    """
    depth, drift = traits["depth"][layer], traits["drift"][layer]
    shaped = (depth > 0) | (drift != 0)
    if not np.isnan(hits.thickness).all():
        # A width that was learnt at one angle holds the thickness already.
        unknown = np.isnan(hits.thickness) | shaped & (depth == 0) & np.isnan(hits.lorentz)
        given = np.where(unknown, depth, abs(hits.thickness / hits.pitch))
        depth, drift = given, np.where(depth > 0, drift * given / depth, drift)
    if not np.isnan(hits.lorentz).all():
        given = depth * hits.lorentz * np.sign(hits.pitch)
        drift = np.where(np.isnan(given) | (depth == 0), drift, given)
    width = np.minimum(abs(np.where(depth > 0, depth * slope, 0) + drift), MAX_STRIPS)
    return np.where(shaped, np.maximum(width, LEAST_WIDTH), np.where(width < NARROW, 0, width))


def path_lengths(traits: Any, layer: Any, slope: Array) -> Array:
    """The typical charge at each slope, over that at a slope of 0."""
    slope = np.nan_to_num(slope)
    square = 1 + slope * (traits["path_slope"][layer] + slope * traits["path_square"][layer])
    return np.sqrt(np.maximum(square, 1e-2))


def laws(hits: Hits, layer: Any, response: Response) -> dict[str, Array]:
    """Each hit's smear law: its own, or else that of the response."""
    own, names = hits.smear_law, LAW_COLUMNS
    if own is None:
        return {name: response.traits[name][layer] for name in names}
    if (has_own := ~np.isnan(own["charge"])).all():
        return {name: own[name] for name in names}
    return {name: np.where(has_own, own[name], response.traits[name][layer]) for name in names}
