"""The sample's hits under trial layers: what the full fit predicts of each, and what each says."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...detector.findings import Findings
from ...detector.hits import Hits
from ...detector.layers import Layers
from ...detector.likelihood import HitLikelihood
from ...detector.placing.slopes import slopes_of, tangents
from ...detector.response import Response
from ...detector.sensor.folding import folded_rows, path_lengths, response_layers
from ...detector.sensor.smear_law import TERMS
from ...detector.telescope import Telescope
from ...table.table import Table
from ..tracks import fit_telescope


class Misses(NamedTuple):
    """For each hit, in pitches: its own `position`, that less the others' prediction, and the
    variances of the two, without the smear.

    `charge` is its cluster's at a slope of 0, and `width` its track's.
    """

    position: Array
    miss: Array
    own: Array
    others: Array
    charge: Array
    width: Array


@dataclass(frozen=True)
class Trial:
    """How hits are to be fitted. The response's own smear law is set aside, to be learnt anew."""

    response: Response
    table: Table
    estimator: str
    model: str

    @classmethod
    def of(cls, response: Response, table: Table, estimator: str, model: str) -> "Trial":
        traits = response.traits.copy()
        for name in TERMS:
            traits[name] = 0
        return cls(replace(response, traits=traits), table, estimator, model)

    def measure(self, hits: Hits, *prediction: Array) -> tuple[Array, Array]:
        """Each hit's normal measurement: its own, or the one for a prediction and its variance."""
        slope = self._slopes(Telescope.of(hits, Findings(), limits=False)) / tangents(
            hits, np.ones(1)
        )
        options: dict[str, Any] = {"table": self.table, "estimator": self.estimator, "slope": slope}
        return HitLikelihood(hits, self.response, **options).measurement(*prediction)[:2]

    def predict(self, hits: Hits, layers: Layers) -> tuple[Array, Array]:
        """Each hit's position and variance by the other hits, in the hits' own coordinates."""
        telescope = Telescope.of(hits, Findings(), layers, limits=False)
        options = self.response, self.table, self.model, self.estimator, "mean"
        residuals = fit_telescope(telescope, *options, residuals=True, afresh=False)[0].residuals
        assert residuals is not None
        return residuals.predicted, residuals.predicted_error**2

    @np.errstate(all="ignore")
    def misses(self, hits: Hits, layers: Layers) -> Misses:
        predicted, variance = self.predict(hits, layers)
        position, own = self.measure(replace(hits, smear=0.0))
        telescope, pitch = Telescope.of(hits, Findings(), limits=False), hits.pitch
        slope, used = self._slopes(telescope), np.isfinite(position)
        layer = response_layers(telescope.planes, telescope.plane, self.response, used)
        rows = folded_rows(hits, layer, self.response, slope)
        return Misses(
            position=position / pitch,
            miss=(position - predicted) / pitch,
            own=own / pitch**2,
            others=variance / pitch**2,
            charge=rows["charge"] / path_lengths(self.response.traits, layer, slope),
            width=rows["width"],
        )

    def _slopes(self, telescope: Telescope) -> Array:
        return slopes_of(telescope, slice(None), self.model != "line")
