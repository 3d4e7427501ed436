"""From hits and a model to the numbers that the kernel fits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..detector.geometry import (
    POLYNOMIALS,
    Model,
    count_views,
    directions,
    kinks,
    parameter_names,
    polynomial,
)
from ..detector.hits import DEFECTS, Hits, check_hits, defects, numbers
from ..errors import InputError
from ..kernel.sensor import Course

MAX_DESIGN = 1e100  # beyond this, sums of squares overflow
MAX_PARAMETERS = 200  # the kernel keeps a few matrices of this size on its stack


@dataclass(frozen=True)
class TrackModel:
    """A polynomial of `terms` coefficients in each view, or else a `matrix` with a row a hit."""

    names: tuple[str, ...]
    views: int
    terms: int
    matrix: Array | None

    @classmethod
    def of(cls, hits: Hits, model: Model) -> "TrackModel":
        check_hits(hits)
        views = count_views(hits.stereo)
        names = parameter_names(model, len(hits), views)
        if len(names) > MAX_PARAMETERS:
            raise InputError(f"a model takes at most {MAX_PARAMETERS} parameters, not {len(names)}")
        if isinstance(model, str):
            return cls(names, views, len(POLYNOMIALS[model]), None)
        return cls(names, views, 0, numbers("model", model))

    def design(self, hits: Hits, rows: Any) -> Array:
        """The matrix of some hits, which are the `rows` of all."""
        if self.matrix is not None:
            return self.matrix[rows]
        return polynomial(hits.z, directions(hits.stereo, self.views), self.terms)


@dataclass(frozen=True)
class Batch:
    """Some tracks. `faults` says which `DEFECTS` each hit has, and a sound one is `used`.

    The course counts in `pitch`, which is 1 for a row that has none. A row is `placed` if its z
    and its view are known, so that a track can be predicted there.
    """

    course: Course
    faults: Any
    used: Any
    placed: Any
    pitch: Array

    def count(self, chosen: Any) -> Any:
        """For each track, how many of its rows are chosen."""
        return np.add.reduceat(chosen, self.course.edges[:-1], axis=-1, dtype=np.intp)

    def explain(self, status: Any, hits: Hits) -> None:
        """A track that is short of hits takes the name of their first defect, if they have one."""
        short = (status == "too_few_hits") | (status == "degenerate")
        if short.any():
            found = self.count(self.faults & ~np.isnan(hits.center)) > 0
            for name, tracks in reversed(list(zip(DEFECTS, found, strict=True))):
                status[short & tracks] = name


@np.errstate(all="ignore")
def make_batch(hits: Hits, rows: Any, edges: Any, model: TrackModel) -> Batch:
    """The tracks between the `edges` of some hits, which are the `rows` of all."""
    pitch = np.where(np.isfinite(hits.pitch) & (hits.pitch != 0), hits.pitch, 1.0)
    design = model.design(hits, rows) / pitch[:, None]
    size = abs(design) @ np.ones(design.shape[1])
    placed = size < MAX_DESIGN
    design[~placed] = 0

    faults = defects(hits)
    faults[DEFECTS.index("not_finite")] |= np.isnan(size)
    faults[DEFECTS.index("out_of_range")] |= ~placed
    used = ~faults.any(0)
    origin = np.where(used, hits.strip + hits.offset / pitch, 0)
    smear = np.where(used, abs(hits.smear / pitch), 0)

    scatters = np.isfinite(hits.z * hits.scattering) & (hits.scattering > 0)
    course = Course(edges, origin, smear, design, np.empty((len(hits), 0, design.shape[1])))
    if scatters.any():
        z, scattering = np.where(scatters, hits.z, 0), np.where(scatters, hits.scattering, 0)
        if model.matrix is None:
            course = course._replace(kinks=kinks(z, scattering, model.views, model.terms))
        else:
            course = _with_deviation(course, hits, pitch, scattering, model.views)
    return Batch(course, faults, used, placed, pitch)


def _with_deviation(
    course: Course, hits: Hits, pitch: Array, scattering: Array, views: int
) -> Course:
    """A matrix may have no parameter for a kink to change. So add a line that starts at zero.

    It counts in the track's finest pitch, and over the track's length, so that it is of order 1.
    """
    starts, sizes = course.edges[:-1], np.diff(course.edges)
    first = np.fmin.reduceat(hits.z, starts).repeat(sizes)
    length = np.fmax.reduceat(hits.z, starts).repeat(sizes) - first
    length = np.where(length > 0, length, 1)
    unit = np.minimum.reduceat(abs(pitch), starts).repeat(sizes)
    along = np.nan_to_num((hits.z - first) / length)

    line = polynomial(along, directions(hits.stereo, views), 2) * (unit / pitch)[:, None]
    change = kinks(along, scattering * length / unit, views, 2)
    return course._replace(
        design=np.hstack([course.design, np.nan_to_num(line)]),
        kinks=np.pad(change, [(0, 0), (0, 0), (course.design.shape[1], 0)]),
        pinned=2 * views,
    )
