"""A sample of a telescope's tracks, in the form that the alignment's equations need."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...detector.geometry import Views, between, levers, polynomial
from ...detector.hits import Hits, defects
from ...detector.layers import Layers
from ...detector.placing.grouping import repeats
from ...detector.placing.material import Material, find_material
from ...detector.telescope import Telescope
from ...errors import InputError
from .rows import given_layers

# Six layers then have 20,000 hits each, which fix a shift to under 1% of a hit's error.
SAMPLE_HITS = 120_000
MAX_ROWS = 200  # of a track, whose time grows as their cube
MAX_COPIES = 0.01  # of the hits: fewer hardly change the scattering
CELLS_AT_ONCE = 250_000
# In degrees. Stereo angles within this are small. A larger rotation is a mistake in any telescope.
SMALL_ANGLE = 20.0

# Gives each hit's own position and its variance.
Measure = Callable[[Hits], tuple[Array, Array]]


class Batch(NamedTuple):
    """Tracks of one length. Arrays have the shape (tracks, rows), and K (tracks, rows, rows).

    `hit` is a place among the sample's hits, and one that is no good is not `measured`.
    `z` runs from −1 to 1 over the telescope. D holds
    the hits' variances with their own smear, and K the scattering within one view, at θ² = 1.
    """

    hit: Any
    layer: Any
    run: Any
    z: Array
    y: Array
    D: Array
    measured: Any
    K: Array

    def take(self, tracks: Any) -> "Batch":
        return Batch(*(array[tracks] for array in self))


@dataclass(frozen=True)
class Sample:
    """Tracks with hits to spare, and the layers as the hits give them.

    Each layer has a `z` as in a batch, and a positive `pitch`. That is NaN if none of its hits is
    good, so that it is mere material. If the hits give no scattering, every layer's is 1.
    """

    batches: list[Batch]
    layers: Layers
    z: Array
    pitch: Array
    views: Views
    terms: int
    scattering_given: bool
    hits: Hits
    hit_layer: Any  # −1 for a hit that is nowhere

    @property
    def active(self) -> Any:
        return ~np.isnan(self.pitch)

    @property
    def kinds(self) -> Array:
        """A number that the layers of one pitch share."""
        return np.array([float(f"{pitch:.2g}") for pitch in self.pitch])

    @cached_property
    def layer(self) -> Any:
        return self.gather("layer")

    @property
    def small_angles(self) -> Array:
        """Each layer's angle from their mean, in radians, if y comes from small ones. Or else 0."""
        angles = between(self.layers.stereo, self.layers.stereo[self.active.argmax()], 180)
        angles = (angles - angles[self.active].mean()) * self.active
        return np.radians(angles) * (self.views.count == 2 and abs(angles).max() < SMALL_ANGLE)

    def remeasured(self, y: Array, variance: Array) -> "Sample":
        """With another measurement for each of the hits. It has the smear, so no more is added."""
        batches = []
        for batch in self.batches:
            sound = batch.measured & np.isfinite(y + variance)[batch.hit]
            new_y, D = np.where(sound, y[batch.hit], batch.y), variance[batch.hit]
            batches.append(batch._replace(y=new_y, D=np.where(sound, D, batch.D)))
        return replace(self, batches=batches, layers=replace(self.layers, smear=np.nan))

    def gather(self, name: str) -> Any:
        """One of the batches' arrays, for all the good hits."""
        return np.concatenate([getattr(batch, name)[batch.measured] for batch in self.batches])

    def counts(self, chosen: Any = None) -> Any:
        """How many of those hits each layer has."""
        return np.bincount(self.layer, chosen, len(self.layers))

    def quantiles(self, values: Array, *levels: float) -> Array:
        """Each layer's quantiles of values that belong to those hits: shape (levels, layers)."""
        return quantiles(values, self.layer, len(self.layers), *levels)

    def track_like(self, rotation: Array) -> Array:
        """The shifts that turn tracks into other tracks, for layers turned by so many degrees."""
        direction = self.views.directions(self.layers.stereo + rotation) * self.active[:, None]
        return polynomial(self.z, direction, self.terms)

    def rounded(self, shift: Array) -> Array:
        """To 10⁻⁴ pitch or finer."""
        return shift.round(4 - int(np.floor(np.log10(np.nanmin(self.pitch))))) + 0.0


def draw_sample(telescope: Telescope, tracks: Any, terms: int, measure: Measure) -> Sample:
    """From the telescope's `tracks`, for a polynomial with so many `terms`."""
    layers, row = given_layers(telescope)
    if not (given := bool(layers.scattering.any())):
        layers = replace(layers, scattering=1.0)
    rows, edges = _choose_tracks(telescope, tracks, row)
    hits, plane, views = telescope.hits[rows], telescope.plane[rows], telescope.views
    hits = hits if hits.smear_law is None else replace(hits, smear_law=None)
    layer, placed = row[plane], row[plane] >= 0
    where = np.bincount(row + 1, telescope.planes.z)[1:] / np.bincount(row + 1)[1:]
    middle, half_length = (where.max() + where.min()) / 2, np.ptp(where) / 2 or 1.0

    y, variance = measure(replace(hits, smear=0.0))
    measured = placed & ~defects(hits).any(0) & np.isfinite(y) & (variance > 0)
    _refuse_copies(hits, edges, measured)
    pitch = quantiles(abs(hits.pitch[measured]), layer[measured], len(layers), 0.5)[0]
    # A bad row stays in its track, so each of its numbers must be harmless.
    y, D = np.where(measured, y, 0.0), np.where(measured, variance + hits.smear**2, 1.0)
    z = np.where(placed, hits.z, where.min())
    own = np.where(np.isnan(layers.scattering[layer]), hits.scattering, layers.scattering[layer])
    kink = np.where(placed & np.isfinite(own), own, 0.0).clip(0)
    columns = layer.clip(0), telescope.runs[1][rows], (z - middle) / half_length, y, D, measured

    batches, sizes = [], np.diff(edges)
    material, direction = (
        find_material(layers, telescope.planes, row),
        views.directions(layers.stereo),
    )
    for size in np.unique(sizes):
        alike = edges[:-1][sizes == size, None] + np.arange(size)
        for part in np.array_split(alike, 1 + alike.size * len(layers) // CELLS_AT_ONCE):
            K = _scattering(z[part], kink[part], plane[part], material)
            batch = Batch._make([part, *(column[part] for column in columns), K])
            if (useful := _has_hits_to_spare(batch, direction, terms)).any():
                batches.append(batch.take(useful))
    if not batches:
        raise InputError(
            f"cannot align: no track has more good hits than its {views.count * terms} parameters, "
            f"at {terms} or more values of z{' in each view' * (views.count == 2)}. Are the "
            "columns track, z and stereo right?"
        )
    where = (where - middle) / half_length
    return Sample(batches, layers, where, pitch, views, terms, given, hits, layer)


def design(batch: Batch, direction: Array, terms: int) -> Array:
    """A, for layers that measure along `direction`: shape (tracks, rows, parameters)."""
    matrix = polynomial(batch.z.ravel(), direction[batch.layer.ravel()], terms)
    return matrix.reshape(*batch.z.shape, -1)


def quantiles(values: Array, group: Any, count: int, *levels: float) -> Array:
    """Quantiles of the values that are not NaN in each of `count` groups, or NaN if none are."""
    values, group = values[~np.isnan(values)], group[~np.isnan(values)]
    sizes = np.bincount(group, minlength=count)
    ranked = np.append(values[np.lexsort([values, group])], np.nan)
    ranks = sizes.cumsum() - sizes + np.outer(levels, sizes).astype(int)
    return ranked[np.where(sizes > 0, ranks, -1)]


def _choose_tracks(telescope: Telescope, tracks: Any, row: Any) -> tuple[Any, Any]:
    """The rows and edges of random tracks. Each layer has its share, even a rarely hit one."""
    groups, z = telescope.tracks, telescope.hits.z
    if not len(tracks := tracks[np.diff(groups.edges)[tracks] <= MAX_ROWS]):
        raise InputError(
            f"cannot align: no labelled track has {MAX_ROWS} hits or fewer. Do the columns track, "
            "run and event tell the tracks apart?"
        )
    rows, edges = groups.rows(tracks, z)
    count = np.bincount(layer := row[telescope.plane[rows]] + 1)
    chance = SAMPLE_HITS / (row.max() + 1) / count[layer] * (layer > 0)
    lots = np.random.default_rng(0).random(len(tracks))
    return groups.rows(tracks[lots < np.maximum.reduceat(chance, edges[:-1])], z)


def _scattering(z: Array, kink: Array, plane: Any, material: Material | None) -> Array:
    """K, from the RMS kinks at the tracks' rows and in the planes that they cross without one."""
    lever = levers(z, z) * kink[:, None]
    if material:
        edges = np.arange(0, z.size + 1, z.shape[1])
        track, at, rms = material.crossed(plane.ravel(), z.ravel(), edges)
        place = np.arange(len(track)) - track.searchsorted(track)
        more = np.zeros((*z.shape, place.max(initial=-1) + 1))
        more[track, :, place] = levers(z[track], at[:, None])[..., 0] * rms[:, None]
        lever = np.concatenate([lever, more], axis=2)
    return lever @ lever.swapaxes(1, 2)


def _has_hits_to_spare(batch: Batch, direction: Array, terms: int) -> Any:
    """Whether each track's good hits fix all its parameters, and are more than that takes."""
    matrix = design(batch, direction, terms) * batch.measured[..., None]
    eigenvalues = np.linalg.eigvalsh(matrix.swapaxes(1, 2) @ matrix)
    fixed = eigenvalues[:, 0] > 1e-12 * eigenvalues[:, -1]
    return fixed & (batch.measured.sum(1) > matrix.shape[2])


def _refuse_copies(hits: Hits, edges: Any, measured: Any) -> None:
    """A hit that is there twice predicts itself, and so spoils the scattering and the smear."""
    _, copied = repeats(hits, np.repeat(np.arange(len(edges) - 1), np.diff(edges)))
    if (copies := measured[copied].sum()) > MAX_COPIES * measured.sum():
        share = copies / measured.sum()
        raise InputError(f"cannot align: {share:.0%} of the rows repeat another. Remove the copies")
