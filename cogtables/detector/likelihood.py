"""The likelihood of a hit as a function of where the particle passed."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError, InputTypeError
from ..files.output import PathLike
from ..kernel import fitter
from ..table.table import Table
from .findings import Findings, warned
from .hits import Hits, defects, numbers
from .placing.slopes import slopes_of, tangents
from .response import Response
from .sensor.folding import centres, cores, hit_rows, response_layers
from .sensor.tables import fitting_table, make_sensor
from .telescope import Telescope

# A sure outlier's variance grows by this much, and not to infinity, which no filter takes.
MAX_DILUTION = 1e12


class HitLikelihood:
    """L(position) = (1 − outliers)·density + outliers/10, for each of the `hits`.

    The density is that of the hit's COG, at the signals that the response gives for the position
    and the sum of the readings, times the chance that each suppressed neighbour stays below the
    threshold. Positions are in the unit of the hits' pitch, and their last axis runs over the hits.
    A hit without a seed reading, or with a charge or σ that is not positive, gives NaN.

    Where the response depends on the angle, `slope` is each track's along the hit's own coordinate.
    By default it comes from a straight line through the hits of each track.
    """

    def __init__(
        self,
        hits: Hits,
        response: Response,
        *,
        table: Table | PathLike = "gaussian",
        estimator: str = "xg2",
        outliers: float = 0.01,
        slope: ArrayLike | None = None,
    ) -> None:
        if not (isinstance(hits, Hits) and isinstance(response, Response)):
            given = f"{type(hits).__name__} and {type(response).__name__}"
            raise InputTypeError(f"a likelihood is made of Hits and a Response, not of {given}")
        self.sensor = make_sensor(fitting_table(table, estimator), estimator, response, outliers)
        with warned() as findings:
            telescope = Telescope.of_clusters(hits, findings)
        self.hits = hits = telescope.hits
        sound = ~defects(replace(hits, z=0, scattering=0, stereo=0)).any(0)
        layer = response_layers(telescope.planes, telescope.plane, response, sound)
        self.rows = hit_rows(hits, layer, response, sound, lambda: _slopes(hits, slope))
        self._pitch = np.where(np.isnan(self.rows["center"]), np.nan, hits.pitch)
        self._centre = hits.offset + self._pitch * (hits.strip + centres(self.rows))

    def __getitem__(self, index: Any) -> "HitLikelihood":
        """The likelihood of some of the hits, such as those of one track."""
        some = copy(self)
        for name in ("rows", "_pitch", "_centre"):
            setattr(some, name, np.ascontiguousarray(getattr(self, name)[index]))
        some.hits = self.hits[index]
        return some

    def log(self, position: ArrayLike) -> Array:
        """The log likelihood of the position that the strips see, which a `smear` has moved."""
        return self._evaluate(position, slopes=False)[0]

    def log_grad(self, position: ArrayLike) -> tuple[Array, Array]:
        """The log likelihood, and its derivative with respect to the position."""
        value, slope, _ = self._evaluate(position, slopes=True)
        return value, slope / self._pitch

    def outside(self, position: ArrayLike) -> Any:
        """For one position a hit: whether the table's domain is left, and a stand-in used."""
        return self._evaluate(position, slopes=False)[2]

    def best(self) -> tuple[Array, Array]:
        """Each hit's position and error by itself: the mean and the width of its density."""
        position, variance, _ = self.measurement()
        return position, np.sqrt(variance)

    def measurement(
        self, predicted: ArrayLike | None = None, variance: ArrayLike | None = None
    ) -> tuple[Array, Array, Array]:
        """For a Kalman filter: each hit's position, its variance, and the chance of an outlier.

        Given the filter's prediction and its variance, this normal measurement moves the filter as
        the hit's likelihood would. A likely outlier gets a variance so large that it hardly counts.
        Without a prediction, or with an infinite variance, it is the hit's own mean and variance.
        """
        if (predicted is None) != (variance is None):
            raise InputError("give both the prediction and its variance, or neither")
        centre = self._for_each("predicted", 0.0 if predicted is None else predicted)
        spread = self._for_each("variance", np.inf if variance is None else variance)
        if (spread < 0).any():
            raise InputError(f"variance must not be negative, as {spread[spread < 0][0]:g} is")
        square = self._pitch**2
        smear = self.hits.smear**2 + square * cores(self.rows)
        impact = (centre - self._centre) / self._pitch
        step = fitter.step(self.sensor, self.rows, impact, (spread + smear) / square)

        alone = spread == np.inf
        known = np.where(alone | np.isfinite(centre + spread), 1.0, np.nan)
        weight = np.where(alone, 1, np.maximum(1 - step["outlier"], 1 / MAX_DILUTION))
        position = self._centre + self._pitch * step["position"]
        widened = (square * step["variance"] + smear) / weight
        return position * known, widened * known, step["outlier"] * known

    def _for_each(self, name: str, value: ArrayLike) -> Array:
        values = numbers(name, value)
        if values.shape not in ((), (1,), self.rows.shape):
            count = len(self.rows)
            raise InputError(f"{name} has shape {values.shape}: give one value, or {count}")
        return np.broadcast_to(values, self.rows.shape)

    def _evaluate(self, position: ArrayLike, slopes: bool) -> tuple[Array, Any, Any]:
        position, count = numbers("position", position), len(self.rows)
        if position.shape[-1:] not in ((), (1,), (count,)) and count > 1:
            raise InputError(f"position has shape {position.shape}; its last axis must be {count}")
        impact = (position - self._centre) / self._pitch
        by_hit = impact.reshape(impact.size // max(count, 1), count).T
        value, slope, outside = fitter.likelihood(self.sensor, self.rows, by_hit, slopes)
        slope = slope.T.reshape(impact.shape) if slopes else slope
        return value.T.reshape(impact.shape), slope, outside


def _slopes(hits: Hits, given: ArrayLike | None) -> Array:
    """Toward the higher strips."""
    if given is not None:
        if (slope := numbers("slope", given)).shape not in ((), (len(hits),)):
            raise InputError(f"slope has shape {slope.shape}: give one value, or {len(hits)}")
        return tangents(hits, np.where(np.isfinite(slope), slope, np.nan))
    slope = slopes_of(Telescope.of(hits, Findings(), limits=False), slice(None))
    if len(hits) and np.isnan(slope).all():
        raise InputError("the response depends on the angle: give slope, or hits of whole tracks")
    return slope
