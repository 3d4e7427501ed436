"""The response from clusters alone, by maximum likelihood. docs/response.md gives the method.

A cluster reads E·r(ε) plus noise, and its impact point ε is even over a strip. Ranking clusters,
as the η method does, would sort the noise along with them, and tilt r where it is flat. Here the
noise and the threshold are part of the model instead.
"""

from typing import Any

import numpy as np

from ...arrays import Array
from ..findings import Finding, Findings, warned
from ..geometry import Model
from ..hits import Hits, check_hits
from ..layers import Layers
from ..placing.slopes import slopes_of, tangents
from ..response import Response
from ..sensor.smear_law import LAW_COLUMNS
from ..strips.labels import is_constant, is_given
from ..telescope import Telescope
from .doubts import doubts, layer_gap
from .inclined import first_widths, fit_inclined
from .layer import LayerFit, fit_layer
from .selection import rows_by_layer, sample, usable

# So many of a layer's clusters are searched for a width that grows with the slope.
SLOPED_CLUSTERS = 12_000
# Slopes that move a track by fewer pitches over the telescope change no sensor's width.
LEAST_FAN = 10.0


def calibrate(hits: Hits, layers: Layers | None = None) -> Response:
    """Fit a response to the readings and σ of the hits, one for each layer that they name.

    The particles must fall evenly across a strip. Strips may be zero-suppressed, dead or clipped.
    If the hits make tracks, it learns how the clusters widen with their angle. It warns if the beam
    is too narrow, if the readings are binary, or if the clusters are so few that the response's own
    error matters. With `layers`, the response also keeps their smear law, as C programs need it.
    """
    check_hits(hits)
    with warned() as findings:
        if layers is None and not has_tracks(hits):
            return calibrate_telescope(Telescope.of_clusters(hits, findings), findings)
        return calibrate_telescope(Telescope.of(hits, findings, layers), findings)


def has_tracks(hits: Hits) -> bool:
    """Whether the hits say where they lie and what joins them, and are not mere clusters."""
    joined = not is_constant(hits.track) or is_given(hits.event)
    return joined and not (is_constant(hits.z) or is_constant(hits.strip))


def calibrate_telescope(
    telescope: Telescope, findings: Findings, model: Model = "line"
) -> Response:
    found, texts, used, gap = {}, [], 0, layer_gap(telescope.hits)
    curved = not isinstance(model, str) or model != "line"
    for layer, rows in rows_by_layer(telescope):
        rows = rows[usable(telescope.corrected(rows), layer)]
        clusters, some = telescope.corrected(rows), sample(np.arange(len(rows)), SLOPED_CLUSTERS)
        slope = _fanned(slopes_of(telescope, rows[some], curved, sure=True), telescope, clusters)
        found[layer] = _fit(clusters, some, slope)
        used += len(rows)
        texts.append(doubts(clusters, found[layer], gap, bool(np.isfinite(slope).any())))
    for of_one_check in zip(*texts, strict=True):
        findings.add(_finding(dict(zip(found, of_one_check, strict=True))))
    fractions, shapes, traits = (
        np.array([getattr(each, name) for each in found.values()])
        for name in ("fractions", "shape", "traits")
    )
    description = f"calibrated from {used} of {len(telescope.hits)} clusters"
    return Response(fractions, tuple(found), description, shapes, traits)


def _fanned(slope: Array, telescope: Telescope, clusters: Hits) -> Array:
    """The slopes, or their median for all if they differ by little more than their errors."""
    if np.isnan(slope).all():
        return slope
    low, middle, high = np.nanquantile(slope, [0.05, 0.5, 0.95])
    length = np.ptp(telescope.planes.z[telescope.planes.placed])
    least = tangents(clusters, LEAST_FAN * clusters.pitch / length)
    return slope if high - low > np.median(least) else np.full_like(slope, middle)


def _fit(clusters: Hits, some: Any, slope: Array) -> LayerFit:
    """One layer's response. The slopes are those of `some` of its clusters."""
    if widths := first_widths(clusters[some], slope):
        found = fit_inclined(clusters[some], slope, widths)
    else:
        found = fit_layer(clusters)
    if clusters.smear_law is not None and (known := clusters.smear_law["charge"] > 0).any():
        for name in LAW_COLUMNS:
            found.traits[name] = np.median(clusters.smear_law[name][known])
    return found


def _finding(texts: dict[str, str]) -> Finding | None:
    """One for all the layers that have the same doubt, with the figures of the first."""
    if not (named := [layer for layer, text in texts.items() if text]):
        return None
    first, others = named[0], ", ".join(map(repr, named[1:]))
    where = f" (layer {first!r}{others and '; likewise '}{others})" if first or others else ""
    return Finding("calibration", texts[first] + where, layer=first)
