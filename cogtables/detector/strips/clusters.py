"""Clusters of any size, and how they are gathered from a row for each strip."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array
from .stretches import edges_of, numbered, rows_from

MAX_STRIPS = 64
MAX_GAP = 2  # more strips in a row without a reading part two clusters
SIGNIFICANT = 3.0  # σ: without a threshold, a lower reading is taken for noise
FLAWS = ("", "not_finite", "out_of_range", "too_many_strips", "strip_gap", "repeated_strip")


@dataclass(frozen=True, eq=False)
class Clusters:
    """Hit h has the adjacent strips edges[h] to edges[h + 1]: at least one, from left to right.

    `first` is the number of its first strip, counted from its seed. A strip that was not `listed`
    has the seed's σ. `flaw` is a place in `FLAWS`, and a cluster that has one may be cut short.
    """

    first: Any
    edges: Any
    readings: Array
    sigmas: Array
    listed: Any
    flaw: Any

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, index: Any) -> "Clusters":
        starts = np.atleast_1d(self.edges[:-1][index])
        sizes = self.edges[1:][index] - starts
        edges, strips = edges_of(sizes), rows_from(starts, sizes)
        first, flaw = (np.array(each[index], ndmin=1) for each in (self.first, self.flaw))
        return Clusters(
            first, edges, self.readings[strips], self.sigmas[strips], self.listed[strips], flaw
        )

    @classmethod
    def concatenate(cls, parts: Sequence["Clusters"]) -> "Clusters":
        names = ("first", "readings", "sigmas", "listed", "flaw")
        joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(edges=edges_of(np.concatenate([part.sizes for part in parts])), **joined)

    @property
    def sizes(self) -> Any:
        return np.diff(self.edges)

    @property
    def seeds(self) -> Any:
        """Where each hit's highest strip is among the readings."""
        return self.edges[:-1] - self.first

    @property
    def places(self) -> Any:
        """The number of each strip, counted from its seed."""
        return np.arange(len(self.readings)) - self.spread(self.seeds)

    def spread(self, values: Any) -> Any:
        """A value for each hit, as one for each strip."""
        return values.repeat(self.sizes)

    def reduce(self, function: np.ufunc, values: Any) -> Any:
        """A value for each strip, as one for each hit: their sum, for `np.add`."""
        return function.reduceat(values, self.edges[:-1])

    def filled(self, unlisted: Array) -> "Clusters":
        """The clusters, with each hit's reading for the strips in its gaps."""
        if self.listed.all():
            return self
        return replace(self, readings=np.where(self.listed, self.readings, self.spread(unlisted)))

    def triple(self, unlisted: Array) -> dict[str, Array]:
        """The seed and its neighbours, as the arguments of `Hits`."""
        seeds = self.seeds
        columns = {"center": self.readings[seeds], "sigma_center": self.sigmas[seeds]}
        for side, step in ("left", -1), ("right", 1):
            inside = self.first < 0 if step < 0 else seeds + 1 < self.edges[1:]
            strips = seeds + step * inside
            columns[side] = np.where(inside, self.readings[strips], unlisted)
            columns[f"sigma_{side}"] = self.sigmas[strips]
        return columns


def _torn(keys: Sequence[Any], hit: Any, strip: Array) -> Any:
    """The hits that only an empty cell parts from the next strip, in the row beside theirs."""
    rows = np.flatnonzero((hit[1:] != hit[:-1]) & (abs(np.diff(strip)) == 1))
    for key in keys:
        pair = np.array([key[rows], key[rows + 1]])
        empty = pair == "" if key.dtype.kind == "U" else ~np.isfinite(pair)
        rows = rows[(pair[0] == pair[1]) | empty.any(0)]
    return hit[np.append(rows, rows + 1)]


@np.errstate(invalid="ignore", over="ignore")
def gather(
    keys: Sequence[Any], strip: Array, reading: Array, sigma: Array
) -> tuple[Clusters, Any, Any]:
    """The clusters of the rows that have equal keys, each row's hit, and each hit's seed row."""
    hit = numbered(keys)
    count, known = hit.max(initial=-1) + 1, np.isfinite(strip)
    seed = _seeds(hit, np.where(known, strip, np.inf), reading)
    place = np.where(known, strip - strip[seed][hit], np.nan)
    place[seed] = 0
    flaw = np.zeros(count, np.int8)

    def mark(name: str, hits: Any) -> None:
        flaw[hits] = FLAWS.index(name)

    def extent(rows: Any) -> tuple[Array, Array]:
        """Each hit's lowest and highest place among these rows and its seed."""
        low, high = np.zeros((2, count))
        np.minimum.at(low, hit, places := np.where(rows, place, 0))
        np.maximum.at(high, hit, places)
        return low, high

    kept = place == np.rint(place)
    mark("out_of_range", hit[~kept & known])
    mark("not_finite", hit[~known & ~np.isnan(reading)])
    mark("not_finite", _torn(keys, hit, strip))
    low, high = extent(kept)
    if (long := high - low >= MAX_STRIPS).any():
        # The padding of a matrix does not make its clusters long.
        start, end = extent(kept & (abs(reading) > 0))
        kept &= ~long[hit] | ((place >= start[hit] - 1) & (place <= end[hit] + 1))
        low, high = extent(kept)
        long = high - low >= MAX_STRIPS
        mark("too_many_strips", long)
        mark("strip_gap", long & (high - low > (MAX_GAP + 1) * (np.bincount(hit[kept]) - 1)))
        kept &= ~long[hit] | (place == 0)
        low[long] = high[long] = 0

    first, sizes = low.astype(np.intp), (high - low).astype(np.intp) + 1
    edges = edges_of(sizes)
    slot = (edges[:-1] - first)[hit[kept]] + place[kept].astype(np.intp)
    readings, sigmas = np.zeros(edges[-1]), sigma[seed].repeat(sizes)
    readings[slot], sigmas[slot] = reading[kept], sigma[kept]
    rows = np.bincount(slot, minlength=edges[-1])
    listed = np.flatnonzero(rows)
    mark("strip_gap", edges.searchsorted(listed[:-1][np.diff(listed) > MAX_GAP + 1], "right") - 1)
    mark("repeated_strip", edges.searchsorted(np.flatnonzero(rows > 1), "right") - 1)
    readings[edges[:-1] - first] = reading[seed]
    return Clusters(first, edges, readings, sigmas, rows > 0, flaw), hit, seed


def _seeds(hit: Any, strip: Array, reading: Array) -> Any:
    """The row of each hit's highest reading. Of equal ones, that of the lowest strip is taken."""
    count, rows = hit.max(initial=-1) + 1, np.arange(len(hit))
    for key in np.where(np.isnan(reading), np.inf, -reading), strip:
        least = np.full(count, np.inf)
        np.minimum.at(least, hit[rows], key[rows])
        rows = rows[key[rows] == least[hit[rows]]]
    seed = np.empty(count, np.intp)
    seed[hit[rows]] = rows
    return seed
