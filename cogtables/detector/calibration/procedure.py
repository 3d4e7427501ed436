"""The response from clusters alone, by maximum likelihood. docs/response.md gives the method.

A cluster reads E·r(ε) plus noise, and its impact point ε is even over a strip. Ranking clusters,
as the η method does, would sort the noise along with them, and tilt r where it is flat. Here the
noise and the threshold are part of the model instead.
"""

import warnings

import numpy as np

from ...arrays import Array
from ...table.table import load
from ..hits import Hits, check_hits
from ..response import NODES, Response
from ..suppression import with_thresholds
from .cell_likelihood import CellLikelihood
from .cells import summarise
from .doubts import binary_readings, layer_gap, narrow_beam, pedestals_left_in, rough_response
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
    fractions, used = {}, 0
    gap, table = layer_gap(hits), load("gaussian")
    narrow, binary, raised, rough = {}, {}, {}, {}
    for layer, rows in rows_by_layer(hits).items():
        clusters = usable(hits if len(rows) == len(hits) else hits[rows], layer)
        fractions[layer] = _fit(clusters)
        used += len(clusters)
        narrow[layer], binary[layer] = narrow_beam(clusters), binary_readings(clusters)
        raised[layer] = pedestals_left_in(clusters)
        rough[layer] = rough_response(clusters, Response(fractions[layer][None]), gap, table)
    for doubts in (narrow, binary, raised, rough):
        _warn(doubts)
    description = f"calibrated from {used} of {len(hits)} clusters"
    return Response(np.array(list(fractions.values())), tuple(fractions), description)


def _warn(doubts: dict[str, str]) -> None:
    """One warning for all the layers that have the same doubt, with the figures of the first."""
    if named := [layer for layer, text in doubts.items() if text]:
        first, others = named[0], ", ".join(map(repr, named[1:]))
        where = f" (layer {first!r}{others and '; likewise '}{others})" if first or others else ""
        warnings.warn(doubts[first] + where, stacklevel=3)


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
