"""The response from clusters alone, by maximum likelihood. docs/response.md gives the method.

A cluster reads E·r(ε) plus noise, and its impact point ε is even over a strip. Ranking clusters,
as the η method does, would sort the noise along with them, and tilt r where it is flat. Here the
noise and the threshold are part of the model instead.
"""

import warnings

import numpy as np

from ...arrays import Array
from ..hits import Hits, check_hits
from ..response import NODES, Response
from ..suppression import with_thresholds
from .cell_likelihood import CellLikelihood
from .cells import summarise
from .doubts import doubts, layer_gap
from .penalised import maximise
from .selection import rows_by_layer, usable
from .sharing import COLLECTION, Sharing, fractions_and_charge


def calibrate(hits: Hits) -> Response:
    """Fit a response to the readings and σ of the hits, one for each layer that they name.

    The particles must fall evenly across a strip, and the seed must be the highest strip.
    Neighbours may be zero-suppressed or dead. It warns if the beam is too narrow, if the readings
    are binary, or if the clusters are so few that the response's own error matters.
    """
    check_hits(hits)
    hits = with_thresholds(hits)
    fractions, findings, used, gap = {}, [], 0, layer_gap(hits)
    for layer, rows in rows_by_layer(hits).items():
        clusters = usable(hits if len(rows) == len(hits) else hits[rows], layer)
        fractions[layer] = _fit(clusters)
        used += len(clusters)
        findings.append(doubts(clusters, Response(fractions[layer][None]), gap))
    for of_one_check in zip(*findings, strict=True):
        _warn(dict(zip(fractions, of_one_check, strict=True)))
    description = f"calibrated from {used} of {len(hits)} clusters"
    return Response(np.array(list(fractions.values())), tuple(fractions), description)


def _warn(texts: dict[str, str]) -> None:
    """One warning for all the layers that have the same doubt, with the figures of the first."""
    if named := [layer for layer, text in texts.items() if text]:
        first, others = named[0], ", ".join(map(repr, named[1:]))
        where = f" (layer {first!r}{others and '; likewise '}{others})" if first or others else ""
        warnings.warn(texts[first] + where, stacklevel=3)


def _fit(clusters: Hits) -> Array:
    """One layer's fractions at the response's nodes."""
    cells, spectrum = summarise(clusters)
    sharing = Sharing(cells)
    likelihood = CellLikelihood(cells, spectrum, sharing)
    parameters, occupancy = maximise(likelihood, likelihood.ranges(sharing.first_guess(cells)))
    # Clusters fix ε only up to a shift. Centre those of a seed strip on it, so that the seed
    # changes, and two strips share equally, at ±0.5.
    shift = np.average(likelihood.impact, weights=occupancy)
    return fractions_and_charge(sharing.basis(NODES + shift), parameters[: COLLECTION.stop])[0]
