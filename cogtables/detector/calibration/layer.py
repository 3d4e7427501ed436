"""One layer's response from its three-strip clusters, with no check of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...kernel.folds import CLIPPED
from ..hits import Hits
from ..response import NODES, blank_traits, point_shape
from ..sensor.folding import fold
from .cell_likelihood import CellLikelihood
from .cells import summarise
from .penalised import maximise
from .selection import sample
from .sharing import COLLECTION, Sharing, fractions_and_charge

# The search starts from the stated σ, from the spectrum as it is, and from these t and w.
USUAL_TAILS, USUAL_WIDE_ODDS = 0.02, 0.007


@dataclass(frozen=True)
class LayerFit:
    """One layer of a `Response`."""

    fractions: Array
    shape: Array
    traits: Any
    converged: bool


def fit_layer(clusters: Hits) -> LayerFit:
    """The clusters must have their thresholds, and be `selection.usable`."""
    cells, spectrum = summarise(_unclipped(clusters))
    sharing = Sharing(cells)
    likelihood = CellLikelihood(cells, spectrum, sharing)
    start = np.append(sharing.first_guess(cells), np.log([1, USUAL_TAILS, USUAL_WIDE_ODDS, 1]))
    parameters, best, converged = maximise(likelihood, start)
    # Clusters fix ε only up to a shift. Centre those of a seed strip on it, so that the seed
    # changes, and two strips share equally, at ±0.5.
    basis = sharing.basis(NODES + np.average(likelihood.impact, weights=best.occupancy))
    fractions, charge = fractions_and_charge(basis, parameters[: COLLECTION.stop])
    (traits,) = blank_traits(1)
    traits["charge"] = np.median(fold(clusters[sample(np.arange(len(clusters)))], 0.0)["charge"])
    return LayerFit(fractions, point_shape(fractions, charge), traits, converged)


def _unclipped(hits: Hits) -> Hits:
    """The three strips, with the charge that a clipped one is likely to have had."""
    if not (hits.center >= hits.saturation).any():
        return hits
    right, center, left = hits.readings * (1 + CLIPPED * (hits.readings >= hits.saturation))
    return replace(hits, clusters=None, right=right, center=center, left=left)
