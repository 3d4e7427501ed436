"""From hits and a model to the numbers that the kernel fits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..detector.geometry import POLYNOMIALS, Model, Views, kinks, parameter_names, polynomial
from ..detector.hits import DEFECTS, Hits, defects, numbers
from ..detector.telescope import Telescope
from ..errors import InputError
from ..kernel.sensor import Course

MAX_DESIGN = 1e100  # beyond this, sums of squares overflow
MAX_PARAMETERS = 200  # the kernel keeps a few matrices of this size on its stack


@dataclass(frozen=True)
class TrackModel:
    """A polynomial of `terms` coefficients in each view, or else a `matrix` with a row a hit.

    `directions` has what each of the telescope's planes sees of each view.
    """

    names: tuple[str, ...]
    directions: Array
    terms: int
    matrix: Array | None

    @classmethod
    def of(cls, telescope: Telescope, model: Model) -> "TrackModel":
        names = parameter_names(model, len(telescope.hits), telescope.views.count)
        if len(names) > MAX_PARAMETERS:
            raise InputError(f"a model takes at most {MAX_PARAMETERS} parameters, not {len(names)}")
        directions = telescope.directions(telescope.views)
        if isinstance(model, str):
            return cls(names, directions, len(POLYNOMIALS[model]), None)
        if np.isnan(directions[telescope.planes.placed]).any():  # a matrix may need no more layers
            directions = telescope.directions(Views(2))
        return cls(names, directions, 0, numbers("model", model))


@dataclass(frozen=True)
class Batch:
    """Some tracks, which lie between the `edges` of these `rows` of the telescope's hits.

    `hits` are corrected, and lie in the planes `plane`. A track passes each at design @ parameters,
    in units of `pitch`, which is 1 for a hit that has none. Its seed strip is centred on `origin`.
    A row is `placed` if its z and its view are known, so that a track can be predicted there.
    `faults` says which `DEFECTS` each hit has, and a sound one is `used`.
    """

    rows: Any
    edges: Any
    hits: Hits
    plane: Any
    pitch: Array
    design: Array
    origin: Array
    placed: Any
    faults: Any
    used: Any

    def count(self, chosen: Any) -> Any:
        """For each track, how many of its rows are chosen."""
        if chosen.ndim == 1 and (chosen.all() or not chosen.any()):
            return np.diff(self.edges) * chosen[0]
        return np.add.reduceat(chosen, self.edges[:-1], axis=-1, dtype=np.intp)

    def explain(self, status: Any) -> None:
        """A track that is short of hits takes the name of their first defect, if they have one."""
        short = (status == "too_few_hits") | (status == "degenerate")
        if short.any():
            found = self.count(self.faults & ~np.isnan(self.hits.center)) > 0
            for name, tracks in reversed(list(zip(DEFECTS, found, strict=True))):
                status[short & tracks] = name


@np.errstate(all="ignore")
def make_batch(telescope: Telescope, model: TrackModel, rows: Any, edges: Any) -> Batch:
    """The tracks between the `edges` of some rows."""
    in_order = rows[-1] - rows[0] == len(rows) - 1 and (rows[1:] > rows[:-1]).all()
    some = slice(rows[0], rows[-1] + 1) if in_order else rows  # a slice copies nothing
    hits, plane = telescope.corrected(some), telescope.plane[some].astype(np.intp)
    faults, pitch = defects(hits), hits.pitch
    if faults.any():
        pitch = np.where(np.isfinite(pitch) & (pitch != 0), pitch, 1.0)
    if model.matrix is None:
        design = polynomial(hits.z, model.directions.take(plane, 0) / pitch[:, None], model.terms)
    else:
        design = model.matrix[some] / pitch[:, None]
        faults[DEFECTS.index("not_finite")] |= np.isnan(design).any(1)

    placed = np.ones(len(rows), bool)
    if not -MAX_DESIGN < design.min() <= design.max() < MAX_DESIGN:
        placed = abs(design).max(1) < MAX_DESIGN
        design[~placed] = 0
        faults[DEFECTS.index("out_of_range")] |= ~placed
    used, origin = ~faults.any(0), hits.strip + hits.offset / pitch
    origin[~used] = 0
    return Batch(rows, edges, hits, plane, pitch, design, origin, placed, faults, used)


@np.errstate(all="ignore")
def make_course(telescope: Telescope, model: TrackModel, batch: Batch) -> tuple[Course, Any]:
    """The batch for the kernel, and which of the course's rows are the batch's.

    The others are for the material that its tracks cross without a row.
    """
    hits, edges, z, scattering = batch.hits, batch.edges, batch.hits.z, batch.hits.scattering
    own: Any = slice(None)
    crossed = telescope.material.crossed(batch.plane, z, edges) if telescope.material else None
    if crossed and len(crossed[0]):
        track = np.append(np.arange(len(edges) - 1).repeat(np.diff(edges)), crossed[0])
        z, scattering = np.append(z, crossed[1]), np.append(scattering, crossed[2])
        order = np.lexsort([z, track])
        z, scattering, own = z[order], scattering[order], np.flatnonzero(order < len(hits))
        edges = np.append(0, np.bincount(track).cumsum())

    smear = abs(hits.smear / batch.pitch)
    smear[~batch.used] = 0
    origin, smear, design = (among(own, len(z), x) for x in (batch.origin, smear, batch.design))
    course = Course(edges, origin, smear, design, np.empty((len(z), 0, design.shape[1])))
    if not (scattering > 0).any():
        return course, own
    scatters, at = np.isfinite(z * scattering) & (scattering > 0), z
    if not scatters.all():
        at, scattering = np.where(scatters, z, 0), np.where(scatters, scattering, 0)
    if model.matrix is None:
        change = kinks(at, scattering, model.directions.shape[1], model.terms)
        return course._replace(kinks=change), own
    seen = among(own, len(z), model.directions[batch.plane] / batch.pitch[:, None])
    finest = np.minimum.reduceat(abs(batch.pitch), batch.edges[:-1])
    return _with_deviation(course, z, scattering, seen, finest), own


def among(own: Any, count: int, values: Any, filler: Any = 0) -> Any:
    """The values of a batch's rows in their `own` places, among the `count` rows of its course."""
    if count == len(values):
        return values
    spread = np.full((count, *values.shape[1:]), filler, values.dtype)
    spread[own] = values
    return spread


def _with_deviation(
    course: Course, z: Array, scattering: Array, seen: Array, finest: Array
) -> Course:
    """A matrix may have no parameter for a kink to change. So add a line that starts at zero.

    It counts in the track's `finest` pitch, and over the track's length, so that it is of order 1.
    `seen` is what each row sees of each view, in pitches.
    """
    starts, sizes, views = course.edges[:-1], np.diff(course.edges), seen.shape[1]
    first = np.fmin.reduceat(z, starts).repeat(sizes)
    length = np.fmax.reduceat(z, starts).repeat(sizes) - first
    length, unit = np.where(length > 0, length, 1), finest.repeat(sizes)
    along = np.nan_to_num((z - first) / length)

    line = polynomial(along, seen * unit[:, None], 2)
    change = kinks(along, scattering * length / unit, views, 2)
    return course._replace(
        design=np.hstack([course.design, np.nan_to_num(line)]),
        kinks=np.pad(change, [(0, 0), (0, 0), (course.design.shape[1], 0)]),
        pinned=2 * views,
    )
