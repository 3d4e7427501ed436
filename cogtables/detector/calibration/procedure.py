"""The response from clusters alone, by maximum likelihood. docs/response.md gives the method.

A cluster reads E·r(ε) plus noise, and its impact point ε is even over a strip. Ranking clusters,
as the η method does, would sort the noise along with them, and tilt r where it is flat. Here the
noise and the threshold are part of the model instead.
"""

import numpy as np

from ..findings import Finding, Findings, warned
from ..hits import Hits
from ..response import Response
from ..telescope import Telescope
from .doubts import doubts, layer_gap
from .layer import fit_layer
from .selection import rows_by_layer, usable


def calibrate(hits: Hits) -> Response:
    """Fit a response to the readings and σ of the hits, one for each layer that they name.

    The particles must fall evenly across a strip, and the seed must be the highest strip.
    Neighbours may be zero-suppressed or dead. It warns if the beam is too narrow, if the readings
    are binary, or if the clusters are so few that the response's own error matters.
    """
    with warned() as findings:
        return calibrate_telescope(Telescope.of_clusters(hits, findings), findings)


def calibrate_telescope(telescope: Telescope, findings: Findings) -> Response:
    fractions, texts, used, gap = {}, [], 0, layer_gap(telescope.hits)
    for layer, rows in rows_by_layer(telescope):
        clusters = usable(telescope.corrected(rows), layer)
        found = fit_layer(clusters)
        fractions[layer] = found.fractions
        used += len(clusters)
        texts.append(doubts(clusters, found, gap))
    for of_one_check in zip(*texts, strict=True):
        findings.add(_finding(dict(zip(fractions, of_one_check, strict=True))))
    description = f"calibrated from {used} of {len(telescope.hits)} clusters"
    return Response(np.array(list(fractions.values())), tuple(fractions), description)


def _finding(texts: dict[str, str]) -> Finding | None:
    """One for all the layers that have the same doubt, with the figures of the first."""
    if not (named := [layer for layer, text in texts.items() if text]):
        return None
    first, others = named[0], ", ".join(map(repr, named[1:]))
    where = f" (layer {first!r}{others and '; likewise '}{others})" if first or others else ""
    return Finding("calibration", texts[first] + where, layer=first)
