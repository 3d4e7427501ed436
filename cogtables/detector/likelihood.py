"""The likelihood of a hit as a function of where the particle passed."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError, InputTypeError
from ..estimators import ESTIMATORS
from ..files.output import PathLike
from ..noise.law import number
from ..table.table import Table
from .density import Density
from .hits import Hits, defects, layers, numbers
from .response import Response

# An outlier is a hit from anywhere within this many strips, whatever the track.
OUTLIER_STRIPS = 10.0
# A particle more than a pitch away cannot have made the seed. Its density fades over this length.
FADE = 0.1
# A profile spans the points whose log density is within DEPTH of the highest, and its top those
# within TOP.
DEPTH, TOP = 11.0, 0.1
FIRST_NODES, MIN_NODES, MAX_NODES = 13, 32, 128
POINTS_AT_ONCE = 12_000


@dataclass(frozen=True)
class Profiles:
    """Each hit's log likelihood on even nodes around its peak, and a summary. In pitches.

    `marks` are the summit and the two ends of the top, which is wide where strips share little.
    """

    values: Array
    first: Array
    step: Array
    marks: Array
    peak: Array
    mean: Array
    variance: Array

    def interpolate(self, node: Array, rows: Any) -> Array:
        """The log likelihood of the hits `rows` between nodes, roughly. `node` is used up."""
        nodes, values = self.values.shape[1], self.values.ravel()
        index = node.clip(0, nodes - 1.001, out=node).astype(np.intp)
        node -= index
        index += rows * nodes
        below, above = values.take(index, mode="clip"), values[1:].take(index, mode="clip")
        above -= below
        above *= node
        return np.add(above, below, out=above)


class HitLikelihood:
    """L(position) = (1 − outliers)·density + outliers/10, for each of the hits.

    The density is that of the hit's COG, at the signals that the response gives for the position
    and the sum of the readings. Positions are in the unit of the hits' pitch, and their last axis
    runs over the hits. A hit with a NaN, or a charge or σ that is not positive, gives NaN.
    """

    def __init__(
        self,
        hits: Hits,
        response: Response,
        *,
        table: Table | PathLike = "gaussian",
        estimator: str = "xg2",
        outliers: float = 0.01,
    ) -> None:
        if not (isinstance(hits, Hits) and isinstance(response, Response)):
            given = f"{type(hits).__name__} and {type(response).__name__}"
            raise InputTypeError(f"a likelihood is made of Hits and a Response, not of {given}")
        self._response, self._density = response, Density(table, estimator)
        self._outliers = number("outliers", outliers, 0, 0.5)
        self._floor = np.log(max(outliers / OUTLIER_STRIPS, 1e-300))
        self._take(hits)

    def __getitem__(self, index: Any) -> "HitLikelihood":
        """The likelihood of some of the hits, such as those of one track."""
        return self._of(self._hits[index])

    def log(self, position: ArrayLike) -> Array:
        """The log likelihood."""
        return self._log(self._impact(position), self._rows, False)[0]

    def log_grad(self, position: ArrayLike) -> tuple[Array, Array]:
        """The log likelihood, and its derivative with respect to the position."""
        value, slope = self._log(self._impact(position), self._rows, True)
        return value, slope / self._pitch

    def best(self) -> tuple[Array, Array]:
        """Each hit's position and error, for a Kalman filter: the mean and width of its density."""
        mean, variance = np.empty((2, len(self._rows)))
        for part in parts(len(self._rows), 2):
            profiles = self[part]._profiles
            mean[part], variance[part] = profiles.mean, profiles.variance
        return self._centre + self._pitch * mean, abs(self._pitch) * np.sqrt(variance)

    def outside(self, position: ArrayLike) -> Any:
        """For one position a hit: whether the table's domain is left, and a stand-in used."""
        signals = self._charge * self._response._evaluate(self._impact(position), self._layer)[0]
        return self._density.outside(self._x, signals, self._sigmas)

    def _of(self, hits: Hits) -> "HitLikelihood":
        other = copy(self)
        vars(other).pop("_profiles", None)
        other._take(hits)
        return other

    def _take(self, hits: Hits) -> None:
        self._hits, self._rows = hits, np.arange(len(hits))
        self._layer = np.zeros_like(self._rows)
        if len(self._response.layers) > 1:
            for name, chosen in layers(hits).items():
                self._layer[chosen] = self._response._index(name)
        sound = np.where(defects(replace(hits, z=0)).any(0), np.nan, 1.0)
        self._x, self._charge = hits.cog(self._density.estimator), (hits.readings * sound).sum(0)
        self._sigmas, self._pitch = hits.sigmas * sound, hits.pitch * sound
        self._centre = hits.offset + self._pitch * hits.strip
        self._noise = self._density.noise(self._sigmas)

    def _impact(self, position: ArrayLike) -> Array:
        position = numbers("position", position)
        if position.shape[-1:] not in ((), (1,), self._rows.shape) and len(self._rows) > 1:
            count = len(self._rows)
            raise InputError(f"position has shape {position.shape}; its last axis must be {count}")
        return (position - self._centre) / self._pitch

    def _signal(self, impact: Array, rows: Any, gradient: bool) -> tuple[Array, Any]:
        """The log density of the hits `rows`, which broadcast with the impact points."""
        # Lookups are fastest on flat arrays.
        shape = np.broadcast(impact, rows).shape
        impact, rows = (np.broadcast_to(each, shape).ravel() for each in (impact, rows))
        signals, slopes = self._response._evaluate(impact, self._layer.take(rows), gradient)
        charge = self._charge.take(rows)
        signals *= charge
        value, slope = self._density(self._x.take(rows), signals, self._noise.take(rows, 1), slopes)
        beyond = (abs(impact).clip(1, 1e6) - 1) / FADE
        value -= beyond * beyond * beyond
        if gradient:
            slope = (slope * charge - np.copysign(3 / FADE * beyond**2, impact)).reshape(shape)
        return value.reshape(shape), slope

    def _log(self, impact: Array, rows: Any, gradient: bool) -> tuple[Array, Any]:
        signal, slope = self._signal(impact, rows, gradient)
        value = self._with_outliers(signal)
        return value, (slope * -np.expm1(self._floor - value) if gradient else None)

    def _with_outliers(self, signal: Array) -> Array:
        excess = np.maximum(signal + np.log1p(-self._outliers) - self._floor, -40)
        return self._floor + np.maximum(excess, 0) + np.log1p(np.exp(-abs(excess)))

    def _scan(self, rows: Any, first: Array, step: Array, nodes: int) -> Array:
        """The log density on a row of even nodes for each hit."""
        impact = first[:, None] + step[:, None] * np.arange(nodes)
        scan = np.empty(impact.shape)
        for part in parts(len(rows), nodes):
            scan[part] = self._signal(impact[part], rows[part, None], False)[0]
        return scan

    def _anchors(self) -> Array:
        """Where each hit's COG would be as measured, were there no noise."""
        impact, cog = np.linspace(-1, 1, 2001), ESTIMATORS[self._density.estimator]
        anchors = np.empty(len(self._rows))
        for layer in np.unique(self._layer):
            curve = np.fmax.accumulate(cog(*self._response._evaluate(impact, layer)[0]))
            anchors[self._layer == layer] = np.interp(self._x[self._layer == layer], curve, impact)
        return anchors

    @cached_property
    def _profiles(self) -> Profiles:
        """Scan coarsely, then zoom in on each hit until its peak fills a good part of the nodes."""
        rows, count = self._rows, len(self._rows)
        # A steep response gives the likelihood steep sides, and heavy tails give it wide wings.
        least = MIN_NODES * (1 if self._density.table.chart == "gaussian" else 1.5)
        nodes = int(np.clip(7 * self._response._steepness, least, MAX_NODES))
        # A peak may fall between the nodes, but then it is at the anchor.
        anchors = self._anchors()
        height = self._signal(anchors, rows, False)[0]
        first, step = np.full(count, -1.25), np.full(count, 2.5 / (FIRST_NODES - 1))
        scan, signal = self._scan(rows, first, step, FIRST_NODES), np.empty((count, nodes))
        for zoom in range(5):
            at = (anchors[rows] - first[rows]) / step[rows]
            nearest = abs(np.arange(scan.shape[1]) - at[:, None]) <= 0.5
            scan = np.where(nearest, np.maximum(scan, height[rows, None]), scan)
            below, above = _span(scan, DEPTH) + np.array([[-1], [1]])
            narrow = (above - below < nodes / 4) | (zoom == 0)
            if not len(rows := rows[narrow]):
                break
            first[rows] += step[rows] * below[narrow]
            step[rows] *= (above - below)[narrow] / (nodes - 1)
            signal[rows] = scan = self._scan(rows, first[rows], step[rows], nodes)
        return self._summarise(signal, first, step)

    def _summarise(self, signal: Array, first: Array, step: Array) -> Profiles:
        node, top = np.arange(signal.shape[1]), signal.max(1)
        weights = np.exp((signal - top[:, None]).clip(-50))
        weights /= weights.sum(1, keepdims=True)
        mean = weights @ node
        variance = step**2 * np.maximum(weights @ node**2 - mean**2, 1 / 12)
        marks = first + step * np.vstack([_vertex(signal), _span(signal, TOP)])
        peak = self._with_outliers(np.maximum(top, self._signal(marks[0], self._rows, False)[0]))
        values = self._with_outliers(signal)
        values[:, [0, -1]] = self._floor
        return Profiles(values, first, step, marks, peak, first + step * mean, variance)


def parts(count: int, points: int) -> list[slice]:
    """Slices of `count` items of so many points each, small enough to stay in the cache."""
    size = 1 + POINTS_AT_ONCE // points
    return [slice(start, start + size) for start in range(0, count, size)]


def _span(rows: Array, depth: float) -> Any:
    """The first and the last node of each row that is within `depth` of its highest."""
    high = rows >= rows.max(1, keepdims=True) - depth
    return np.array([high.argmax(1), rows.shape[1] - 1 - high[:, ::-1].argmax(1)])


def _vertex(rows: Array) -> Array:
    """Where the parabola through each row's highest node and its neighbours peaks."""
    node = rows.argmax(1).clip(1, rows.shape[1] - 2)
    before, at, after = rows[np.arange(len(rows)), [node - 1, node, node + 1]]
    return node + ((after - before) / np.maximum(4 * at - 2 * (before + after), 1e-9)).clip(-1, 1)
