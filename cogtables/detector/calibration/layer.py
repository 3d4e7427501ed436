"""One layer's response from its three-strip clusters, with no check of them."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ..hits import Hits
from ..response import NODES
from .cell_likelihood import CellLikelihood
from .cells import summarise
from .penalised import maximise
from .sharing import COLLECTION, Sharing, fractions_and_charge

# The search starts from the stated σ, from the spectrum as it is, and from these odds w.
USUAL_WIDE_ODDS = 0.007


@dataclass(frozen=True)
class LayerFit:
    """The fractions r(ε) and the collected charge c(ε) at the response's `NODES`.

    c is relative to the typical cluster's charge.
    """

    fractions: Array
    charge: Array
    converged: bool


def fit_layer(clusters: Hits) -> LayerFit:
    """The clusters must have their thresholds, and be `selection.usable`."""
    cells, spectrum = summarise(clusters)
    sharing = Sharing(cells)
    likelihood = CellLikelihood(cells, spectrum, sharing)
    start = np.append(sharing.first_guess(cells), np.log([1, USUAL_WIDE_ODDS, 1]))
    parameters, best, converged = maximise(likelihood, start)
    # Clusters fix ε only up to a shift. Centre those of a seed strip on it, so that the seed
    # changes, and two strips share equally, at ±0.5.
    basis = sharing.basis(NODES + np.average(likelihood.impact, weights=best.occupancy))
    return LayerFit(*fractions_and_charge(basis, parameters[: COLLECTION.stop]), converged)
